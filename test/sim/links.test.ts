import { expect, test } from 'vitest';
import { World } from '../../sim/index.js';
import { seededBytes } from '../support/index.js';

const body = seededBytes(20_000);

test.each(['upload.data', 'archive.read'])(
  'when a link breaks under %s, the bus takes over without waiting for a timeout',
  async (call) => {
    const world = await World.start({ transfer: 'direct' });
    await world.put('first', body);
    const ways = new Set<string>();
    world.onMessage((message) => {
      if (!message.has(call)) return undefined;
      ways.add(message.subject === 'link' ? 'link' : 'bus');
      return message.subject === 'link' ? 'drop' : undefined;
    });
    const began = world.now();
    await world.put('photo', body);
    expect(await world.get('photo')).toEqual(body);
    expect([...ways].sort()).toEqual(['bus', 'link']);
    expect(world.now() - began).toBeLessThan(1000);
  },
);
