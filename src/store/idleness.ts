/** Below this part of a wait, the event loop may never have got round to sending a call or reading its reply. */
const LEAST_IDLE = 0.1;

export const idleMs = (): number => performance.eventLoopUtilization().idle;

/** Whether a wait that began at the reading `idleBefore` says more about this process than about Redis. */
export const wasTooBusy = (idleBefore: number, waitMs: number): boolean => idleMs() - idleBefore < LEAST_IDLE * waitMs;
