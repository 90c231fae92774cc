import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import { h } from 'preact';
import { render } from 'preact-render-to-string';
import { expect, test } from 'vitest';
import { createMachine } from 'xstate';
import { machines } from '../../packages/host/run/machines.js';
import { chartOf } from '../../services/console/charts.js';
import { layOut } from '../../services/console/ui/components/layout.js';
import { Drawing } from '../../services/console/ui/components/statechart.js';

const at = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const style = ['theme', 'chart']
  .map((name) => fs.readFileSync(at(`services/console/ui/styles/${name}.css`), 'utf8'))
  .join('')
  .replace(/\s+/g, ' ');

test.each(machines.map(chartOf))(
  'the picture of the $id machine is current (else: npm run pictures)',
  async (chart) => {
    const own = [
      h('style', { dangerouslySetInnerHTML: { __html: style } }),
      h('rect', { width: '100%', height: '100%', rx: 8, style: 'fill: var(--card)' }),
    ];
    const layout = await layOut(chart);
    expect(layout.width).toBeLessThanOrEqual(1200);
    const svg = render(h(Drawing, { layout }, own)).replaceAll('<g ', '\n<g ');
    await expect(`${svg}\n`).toMatchFileSnapshot(at(`docs/internals/statecharts/${chart.id}.svg`));
    expect(fs.readFileSync(at('docs/internals/state-machines.md'), 'utf8')).toContain(
      `(statecharts/${chart.id}.svg)`,
    );
    expect(chart.states.filter(({ description }) => !description)).toEqual([]);
  },
);

test('no picture outlives its machine', () => {
  const wanted = machines.map(({ id }) => `${id}.svg`);
  expect(fs.readdirSync(at('docs/internals/statecharts')).filter((name) => !wanted.includes(name))).toEqual(
    [],
  );
});

test('a chart has every kind of transition of its definition', () => {
  const chart = chartOf(
    createMachine({
      id: 'sample',
      initial: 'waiting',
      on: { FAULT: '.broken' },
      states: {
        waiting: { after: { 500: 'working' }, on: { GO: 'working' } },
        working: { invoke: { src: 'work', onDone: { guard: 'enough', target: 'over' }, onError: 'broken' } },
        over: { type: 'final' },
        broken: { type: 'final' },
      },
    }),
  );
  expect(chart.edges.map(({ from, to, label }) => `${from} > ${to}: ${label}`).sort()).toEqual([
    'waiting > broken: FAULT',
    'waiting > working: GO, after 500',
    'working > broken: error, FAULT',
    'working > over: done [enough]',
  ]);
  expect(chart.states.map(({ kind }) => kind)).toEqual(['active', 'active', 'goal', 'fault']);
});
