import type { Content } from '#gateway';
import type { Random } from '#runtime';
import type { ReplyHeaders } from '../http/types.js';
import { byterangesReply, type Served } from '../shared/byteranges-reply.js';
import { contentRange, parseRanges, spansOf } from '../shared/ranges.js';
import { SwiftError } from './replies.js';

/** The whole of `content`, or what `range` asks for. `headers` describe the whole object, and are changed to fit. */
export function serveRanges(
  content: Content,
  range: string | undefined,
  headers: ReplyHeaders,
  random: Random,
): Served {
  const { size } = content;
  const specs = parseRanges(range);
  const spans = specs && spansOf(specs, size);
  if (spans?.length === 0) {
    for (const name of ['Content-Length', 'Content-Type', 'Content-Encoding']) delete headers[name];
    throw new SwiftError(416, 'The Range requested is not available.', {
      ...headers,
      'Content-Range': `bytes */${size}`,
    });
  }
  const span = spans?.[0];
  if (!span || size === 0) return { status: 200, headers, body: content.read() };
  if (spans.length > 1) return byterangesReply(content, spans, headers, random);
  headers['Content-Range'] = contentRange(span, size);
  headers['Content-Length'] = span.end - span.start;
  return { status: 206, headers, body: content.read(span.start, span.end) };
}
