let lastClient = 1;

/** Each test calls from addresses of its own, and so has counters of its own. */
export const newClient = (): string => `127.0.0.${++lastClient}`;
