import type { ByteSpan, Content } from '#gateway';
import type { Random } from '#runtime';
import type { HttpReply, ReplyHeaders } from '../http/types.js';
import { contentRange } from './ranges.js';

export interface Served extends HttpReply {
  body: AsyncIterable<Uint8Array>;
}

/** A `multipart/byteranges` reply. `headers` describe the whole object, and are changed to fit the ranges. */
export function byterangesReply(
  content: Pick<Content, 'size' | 'read'>,
  spans: ByteSpan[],
  headers: ReplyHeaders,
  random: Random,
): Served {
  const boundary = random.hex(16);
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
