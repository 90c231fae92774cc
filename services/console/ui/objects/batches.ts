// Work on many objects, which the server does a batch at a time.
import { useEffect, useMemo, useRef } from 'preact/hooks';

export interface Batches {
  /** Calls `step` with each marker that it gives. Resolves to false if it was stopped before the last batch. */
  run: (step: (marker: string | null) => Promise<string | null | undefined>) => Promise<boolean>;
  /** Ends the run after the batch that is under way. So does closing the component. */
  stop: () => void;
}

export function useBatches(): Batches {
  const isStopped = useRef(false);
  const batches = useMemo<Batches>(() => {
    const warn = (event: Event): void => event.preventDefault();
    return {
      stop: () => void (isStopped.current = true),
      async run(step) {
        isStopped.current = false;
        addEventListener('beforeunload', warn);
        try {
          let marker: string | null = null;
          do marker = (await step(marker)) ?? null;
          while (marker !== null && !isStopped.current);
          return marker === null;
        } finally {
          removeEventListener('beforeunload', warn);
        }
      },
    };
  }, []);
  useEffect(() => batches.stop, []);
  return batches;
}
