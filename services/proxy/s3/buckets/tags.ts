import { S3Error } from '../errors.js';
import { tagSetElement, tagSetIn, type Tags } from '../objects/tags.js';
import { settingRoutes } from './xml-setting.js';

const MAX_BUCKET_TAGS = 50;

export const BUCKET_TAGGING = settingRoutes<Tags>({
  name: 'tags',
  when: 'tagging',
  root: 'Tagging',
  actions: { get: 's3:GetBucketTagging', put: 's3:PutBucketTagging' },
  absent: 'NoSuchTagSet',
  putStatus: 204,
  parse(root) {
    const tags = tagSetIn(root, { subject: 'A bucket', most: MAX_BUCKET_TAGS });
    if (tags.some(([key]) => key.startsWith('aws:')))
      throw new S3Error('InvalidTag', 'Keys that begin with "aws:" are reserved.');
    return tags.length > 0 ? tags : undefined;
  },
  render: tagSetElement,
});
