import { type Ownership, OWNERSHIPS } from '#auth';
import { checkOwnership } from '#gateway';
import type { Headers } from '../../http/types.js';
import { invalidArgument } from '../errors.js';
import { itemsOf, malformed, textsOf } from '../payload/parse-xml.js';
import { element, fields } from '../xml.js';
import { settingRoutes } from './xml-setting.js';

const HEADER = 'x-amz-object-ownership';
const CHOICES = `must be one of ${OWNERSHIPS.join(', ')}`;

const ownershipNamed = (text = ''): Ownership | undefined =>
  OWNERSHIPS.find((each) => each.toLowerCase() === text.trim().toLowerCase());

/** The ownership that a CreateBucket asks for, if any. */
export function ownershipIn(headers: Headers): Ownership | undefined {
  const ownership = ownershipNamed(headers[HEADER]);
  if (headers[HEADER] && !ownership) throw invalidArgument(HEADER, CHOICES);
  return ownership;
}

export const OWNERSHIP_CONTROLS = settingRoutes<Ownership>({
  name: 'ownership',
  when: 'ownershipControls',
  root: 'OwnershipControls',
  actions: { get: 's3:GetBucketOwnershipControls', put: 's3:PutBucketOwnershipControls' },
  absent: 'OwnershipControlsNotFoundError',
  isText: true,
  parse(root) {
    const [rule, another] = itemsOf(root, 'Rule');
    if (!rule || another) throw malformed('<OwnershipControls> takes one <Rule>.');
    const ownership = ownershipNamed(textsOf(rule, ['ObjectOwnership']).ObjectOwnership);
    if (!ownership) throw malformed(`<ObjectOwnership> ${CHOICES}.`);
    return ownership;
  },
  render: (ObjectOwnership) => element('Rule', fields({ ObjectOwnership })),
  check: (current, ownership) => checkOwnership({ ...current, ownership }),
});
