import { expect, test } from 'vitest';
import { type RequestPlace, RequestPlaces, ShareExceeded } from '../../services/proxy/http/places.js';

/** Takes places for a holder until it is refused. */
function takeAll(places: RequestPlaces, holder: string) {
  for (const held: RequestPlace[] = []; ;) {
    const place = { holder: undefined };
    try {
      places.take(place);
      places.assign(place, holder);
      held.push(place);
    } catch (error) {
      places.free(place);
      return { held, error };
    }
  }
}

test('each user leaves as many places as it holds, and freed places come back', () => {
  const places = new RequestPlaces(1024);
  const users = ['ann', 'bob', 'cy', 'di'].map((name) => takeAll(places, name));
  expect(users.map(({ held }) => held.length)).toEqual([512, 256, 128, 64]);
  expect(users[0]!.error).toBeInstanceOf(ShareExceeded);
  for (const place of users.flatMap(({ held }) => [...held, ...held])) places.free(place);
  expect(takeAll(places, 'di').held).toHaveLength(512);
});

test('a place that changes hands counts only against its new holder', () => {
  const places = new RequestPlaces(8);
  const { held } = takeAll(places, 'anonymous');
  for (const place of [...held, ...held]) places.assign(place, 'forms');
  expect(takeAll(places, 'forms').held).toHaveLength(0);
  expect(takeAll(places, 'anonymous').held).toHaveLength(2);
});
