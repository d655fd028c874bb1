/** The program's own `taskQueue` and `loadBalancer`, as options of the runner. Each must see only the program's tasks. */
export function steeringOptions(model, { queueOptionsSymbol }) {
  const { plan, machine } = model;
  const taskOf = (description) => {
    const task = model.tasks[description[queueOptionsSymbol]?.id];
    model.require(task !== undefined || model.hasOpenMap, `The ${plan.steering} saw a task that is not the program's.`);
    model.reached.add(`a ${plan.steering} is asked`);
    return task;
  };

  let queue = [];
  const taskQueue = {
    get size() {
      return queue.length;
    },
    push(description) {
      const task = taskOf(description);
      queue.push({ description, ...task });
      queue.sort((a, b) => b.priority - a.priority || a.id - b.id);
    },
    unshift: (description) => taskQueue.push(description),
    shift: () => queue.shift()?.description ?? null,
    remove(description) {
      queue = queue.filter((entry) => entry.description !== description);
    },
  };

  const loadBalancer = (description, workers) => {
    taskOf(description);
    const limit = description.isAbortable ? 1 : plan.concurrency;
    return machine.random.pick(workers.filter(({ currentUsage }) => currentUsage < limit)) ?? null;
  };

  return { none: {}, taskQueue: { taskQueue }, loadBalancer: { loadBalancer } }[plan.steering];
}
