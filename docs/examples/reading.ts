import { type SharedChannel, t } from 'slabpool';

export const Reading = t.struct({ sensor: t.u8, value: t.f64 });

export interface Stage {
  name: 'measure' | 'filter' | 'sum';
  input?: SharedChannel;
  output?: SharedChannel;
}
