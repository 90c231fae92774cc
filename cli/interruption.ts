/** The first signal asks the work to end, and prints `meanwhile`. A second one ends the process, which must be safe too. */
export function interruption(meanwhile: string): AbortSignal {
  const controller = new AbortController();
  const interrupt = (): void => {
    process.off('SIGINT', interrupt).off('SIGTERM', interrupt);
    console.error(`\n${meanwhile} Interrupt again to stop at once.`);
    controller.abort();
  };
  process.on('SIGINT', interrupt).on('SIGTERM', interrupt);
  return controller.signal;
}
