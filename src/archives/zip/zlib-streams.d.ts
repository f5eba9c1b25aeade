// zip.js has no types for its internal files.
declare module '*/zlib-streams.min.js' {
  import type { TransformStream } from 'node:stream/web'

  export const DecompressionStream: new (format: 'deflate64-raw') => TransformStream<Uint8Array, Uint8Array>
}
