import { randomBytes } from 'node:crypto';
import { cpus } from 'node:os';
import { kernelName } from '#codec';
import { assess, assumptions, candidates, type Measured, type Needs, recommend } from './advice.js';
import { bestOf, cpuTrial } from './timing.js';

export interface CodecReport {
  version: 1;
  cpu: string;
  kernel: string;
  needs: Needs;
  results: Measured[];
  recommended: Measured;
  assumptions: string[];
}

export async function measure(needs: Needs, seconds: number): Promise<CodecReport> {
  const rounds = 4;
  const codecs = candidates(needs);
  const segment = randomBytes(needs.segmentBytes);
  const turn = seconds / (rounds * codecs.length * 2);
  const workspace = Buffer.alloc(Math.max(...codecs.map((codec) => codec.workspaceSize(segment.length))));
  const trials = codecs.flatMap((codec) => [
    cpuTrial(() => codec.encode(segment, workspace), turn),
    () => {
      const left = codec.encode(segment).slice(codec.tolerance);
      return cpuTrial(() => codec.decode(left, workspace), turn)();
    },
  ]);
  const speeds = (await bestOf(rounds, trials)).map((time) => Math.round(segment.length / time));
  const results = codecs.map((codec, i) => ({
    ...assess(codec, needs),
    encodeBytesPerSecond: speeds[2 * i]!,
    decodeBytesPerSecond: speeds[2 * i + 1]!,
  }));
  return {
    version: 1,
    cpu: cpus()[0]?.model ?? 'unknown CPU',
    kernel: kernelName(),
    needs,
    results,
    recommended: recommend(results),
    assumptions: assumptions(needs),
  };
}
