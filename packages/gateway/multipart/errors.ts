import { StoreError } from '#protocol';

const REASONS = {
  'no-upload': 'The upload does not exist',
  'invalid-part': 'A part was not uploaded, or has another ETag or checksum',
  'part-too-small': 'Every part but the last must have at least 5 MiB',
  'part-too-large': 'A part has at most 5 GiB',
  'too-slow': 'The devices were too slow',
};

/** A refusal that only multipart uploads have. As a StoreError, it passes through the object store unchanged. */
export class UploadError extends StoreError {
  constructor(
    readonly reason: keyof typeof REASONS,
    readonly part?: { number: number; size?: number },
  ) {
    super(reason === 'too-slow' ? 'busy' : 'bad-request', REASONS[reason]);
  }
}
