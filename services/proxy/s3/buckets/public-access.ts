import type { PublicAccessBlock } from '#auth';
import { malformed, textsOf } from '../payload/parse-xml.js';
import { fields } from '../xml.js';
import { settingRoutes } from './xml-setting.js';

const FLAGS = ['BlockPublicAcls', 'IgnorePublicAcls', 'BlockPublicPolicy', 'RestrictPublicBuckets'] as const;

export const PUBLIC_ACCESS_BLOCK = settingRoutes<PublicAccessBlock>({
  name: 'public-access-block',
  when: 'publicAccessBlock',
  root: 'PublicAccessBlockConfiguration',
  actions: { get: 's3:GetBucketPublicAccessBlock', put: 's3:PutBucketPublicAccessBlock' },
  absent: 'NoSuchPublicAccessBlockConfiguration',
  parse(root) {
    const texts = textsOf(root, FLAGS);
    const flags = FLAGS.map((flag) => {
      const text = texts[flag]?.trim().toLowerCase() ?? 'false';
      if (text !== 'true' && text !== 'false') throw malformed(`<${flag}> must be true or false.`);
      return [flag, text === 'true'];
    });
    return Object.fromEntries(flags) as PublicAccessBlock;
  },
  render: fields,
});
