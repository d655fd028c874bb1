export default (bytes: Uint8Array): number => bytes.length;
