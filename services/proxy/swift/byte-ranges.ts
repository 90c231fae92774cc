import type { Random } from '#runtime';
import type { Reply, ReplyHeaders } from '../http/types.js';
import type { Content } from '../shared/content.js';
import { contentRange, parseRanges, spansOf, type Span } from '../shared/ranges.js';
import { Refusal } from './replies.js';

export interface Served extends Reply {
  body: AsyncIterable<Uint8Array>;
}

function multipart(content: Content, spans: Span[], headers: ReplyHeaders, boundary: string): Served {
  const type = headers['Content-Type'];
  const parts = spans.map((span, at) => {
    const fields = `Content-Type: ${type}\r\nContent-Range: ${contentRange(span, content.size)}`;
    return {
      ...span,
      head: Buffer.from(`${at > 0 ? '\r\n' : ''}--${boundary}\r\n${fields}\r\n\r\n`, 'latin1'),
    };
  });
  const tail = Buffer.from(`\r\n--${boundary}--`);
  async function* body(): AsyncGenerator<Uint8Array, void> {
    for (const { head, start, end } of parts) {
      // A part's head waits for its first bytes, so that an unreadable object still gets an error status.
      let begun = false;
      for await (const chunk of content.read(start, end)) {
        if (!begun) yield head;
        begun = true;
        yield chunk;
      }
    }
    yield tail;
  }
  headers['Content-Type'] = `multipart/byteranges;boundary=${boundary}`;
  headers['Content-Length'] = parts.reduce(
    (sum, { head, start, end }) => sum + head.length + end - start,
    tail.length,
  );
  return { status: 206, headers, body: body() };
}

/** The whole of `content`, or what `range` asks for. `headers` describe the whole, and are changed to fit. */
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
    throw new Refusal(416, 'The Range requested is not available.', {
      ...headers,
      'Content-Range': `bytes */${size}`,
    });
  }
  const span = spans?.[0];
  if (!span || size === 0) return { status: 200, headers, body: content.read() };
  if (spans.length > 1) return multipart(content, spans, headers, random.hex(16));
  headers['Content-Range'] = contentRange(span, size);
  headers['Content-Length'] = span.end - span.start;
  return { status: 206, headers, body: content.read(span.start, span.end) };
}
