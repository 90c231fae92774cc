// A device that finds damage moves the archive to quarantine before it answers, so it is often the last to answer.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { deferred, systemClock } from '#runtime';
import { timelineOf, TraceRecorder } from '#tracing';
import { useRig } from '../objects/rig.js';
import { eventually, flipByte } from '../support/index.js';

const rig = useRig();

test('a read is degraded by damage that a device reports after the reply', async () => {
  await rig.store('o', 'small');
  const [damaged] = rig.homes('o') as [string];
  const file = rig.fileOn('o', damaged);
  flipByte(file, fs.statSync(file).size - 30);
  const replied = deferred();
  rig.hooks.call = ({ device, call }, proceed) =>
    device === damaged && call === 'object.look' ? replied.promise.then(proceed) : undefined;
  const tracer = new TraceRecorder(systemClock);
  Object.assign(rig.context, { tracer });
  const story = () => timelineOf(tracer.runs());

  expect(String(await rig.get('o'))).toBe('small');
  replied.resolve();
  await eventually(() => {
    const { events, lanes } = story();
    return events.some(({ lane, text }) => lanes[lane]!.name === damaged && text !== 'was asked');
  });
  expect(story().outcome).toBe('degraded');
  expect(story().sentences.at(-1)).toMatch(new RegExp(`^Device ${damaged} .* had a damaged archive`));
});
