// A ring change moves data a step at a time. This publishes the next step whenever repair has finished the last one.
import { type ActorContext, messageOf } from '#protocol';
import { gatherHealth, leads } from '#repair';
import { nextStep, type Topology } from '#ring';
import { grouped, type Service, sleep } from '#runtime';
import { DEFAULT_TUNING, publishChange, type Settings, type Live, type Tuning } from '#settings';

const SHORTEST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 60_000;
/** The pause between two checks is the time that the step has taken so far, divided by this. */
const PAUSES_PER_STEP = 10;
const HEALTH_BUDGET_MS = 10_000;

export const isRebalancing = (topology: Topology): boolean =>
  topology.ringKeys.some((key) => topology.previousRing(key));

/** Publishes the step after `version` of the settings. Once there is a later version, it does nothing. */
export async function publishNextStep(context: ActorContext, own: Settings, version: number): Promise<void> {
  await publishChange(context, own, (files, { bundle }) =>
    bundle.version === version ? nextStep(files, { seed: version, now: context.clock.now() }).files : files,
  );
}

/** A proxy with an older ring would be two steps behind, and still writes to homes that readers are to forget. */
function isEveryoneAt({ directory }: ActorContext, { version }: Topology): boolean {
  return directory.members().every(({ beat }) => beat.topologyVersion === version);
}

/**
 * Calls `publish` with the version of the settings whenever rings are changing and all data lies by them. It keeps
 * nothing: the previous rings in the settings say that there is more to do.
 */
export function startRingSteps(
  context: ActorContext,
  publish: (version: number) => Promise<void>,
  tuning: Live<Tuning> = DEFAULT_TUNING,
): Service {
  const { clock, log } = context;
  const stopping = new AbortController();
  let changed = new AbortController();

  async function stepIfHome(topology: Topology): Promise<void> {
    if (!leads(context) || !isEveryoneAt(context, topology)) return;
    const health = await gatherHealth(context, { ...tuning.current, budgetMs: HEALTH_BUDGET_MS });
    if (!health.home || health.topologyVersion !== topology.version || stopping.signal.aborted) return;
    log.info({ version: topology.version }, 'all data is home, so the rings take their next step');
    await publish(topology.version);
  }

  const follow = grouped(async () => {
    changed = new AbortController();
    const { signal } = changed;
    const topology = context.topology.current;
    const began = clock.elapsed();
    while (isRebalancing(topology) && !stopping.signal.aborted) {
      const pauseMs = Math.ceil((clock.elapsed() - began) / PAUSES_PER_STEP);
      await sleep(clock, Math.min(Math.max(pauseMs, SHORTEST_PAUSE_MS), LONGEST_PAUSE_MS), signal);
      if (signal.aborted) return;
      await stepIfHome(topology).catch((error: unknown) =>
        log.warn({ reason: messageOf(error) }, 'the rings could not take their next step'),
      );
    }
  });

  const stopListening = context.topology.onChange(() => {
    changed.abort();
    void follow();
  });
  void follow();
  return {
    async stop() {
      stopListening();
      stopping.abort();
      changed.abort();
    },
  };
}
