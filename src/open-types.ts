import type { Kind, ReadAll, Reader, ReadWriter, WriteAll, Writer } from './handles/types.js'
import type { DuplexMode, EditMode, ReadMode, WriteMode } from './spec/mode.js'
import type { OpenOptions } from './spec/options/options.js'
import type { Spec, StreamSpec } from './spec/values.js'
import type { Transport } from './transports/transport.js'

type AnySpec = Spec | StreamSpec

/** Allowing nothing else proves that a spec is HTTP, also after its redirects. */
type HttpOptions = OpenOptions & { allow: readonly ['http' | 'https', ...('http' | 'https')[]] }

type KindOfString<Text extends string> = Text extends `|${string}`
  ? 'command'
  : Lowercase<Text> extends `${'http' | 'https'}:${string}`
    ? 'http'
    : Lowercase<Text> extends `file:${string}` | `${'.' | '/'}${string}`
      ? 'file'
      : Lowercase<Text> extends `${'ftp' | 'ftps' | 'data'}:${string}`
        ? 'url'
        : // A type such as string or `${string}.txt` can stand for any spec.
          Record<never, never> extends Record<Text, true>
          ? Exclude<Kind, 'clipboard'>
          : Text extends `${infer Scheme}://${string}`
            ? Scheme extends `${string}${'/' | ' ' | '_' | ':'}${string}`
              ? 'file'
              : Scheme extends `${string}${infer Rest}`
                ? Rest extends ''
                  ? 'file'
                  : 'url'
                : 'file'
            : Text extends '-'
              ? 'stdio'
              : 'file'

type KindOf<Given extends AnySpec> = Given extends string
  ? KindOfString<Given>
  : Given extends StreamSpec
    ? 'stream'
    : Given extends { kind: infer Named extends Kind }
      ? Named
      : 'url' | 'file'

export type OpenMode = ReadMode | WriteMode | DuplexMode | EditMode

type HandleOf<Given extends AnySpec, How> = How extends WriteMode
  ? Writer<KindOf<Given>>
  : How extends DuplexMode
    ? ReadWriter<
        [KindOf<Given>] extends ['file'] ? 'file' : Extract<KindOf<Given>, 'command' | 'url' | 'stream'>
      >
    : How extends EditMode
      ? ReadWriter<'file'>
      : Reader<KindOf<Given>>

type Opening<Given extends AnySpec, How> = Promise<HandleOf<Given, How>> &
  ([How] extends [ReadMode | undefined] ? ReadAll : [How] extends [WriteMode] ? WriteAll : unknown)

type Block<Given extends AnySpec, How, Value> = (handle: HandleOf<Given, How>) => Value

/** The type of `open`, and of what `createOpen` returns. */
export interface Open {
  /** Opens an HTTP URL for reading, runs `block`, closes, and resolves to the block's value. */
  <Value>(
    spec: string | URL,
    options: HttpOptions,
    block: (handle: Reader<'http'>) => Value,
  ): Promise<Awaited<Value>>
  /** Opens an HTTP URL for reading. */
  (spec: string | URL, options: HttpOptions): Promise<Reader<'http'>> & ReadAll
  /** Opens for reading, runs `block`, closes, and resolves to the block's value. */
  <Given extends AnySpec, Value>(spec: Given, block: Block<Given, 'r', Value>): Promise<Awaited<Value>>
  /** Opens for reading. The promise also has `text()`, `lines()` and the like, which open, read and close. */
  <Given extends AnySpec>(spec: Given, options?: OpenOptions): Opening<Given, 'r'>
  /** Opens, runs `block`, closes, and resolves to the block's value. If the block throws, aborts. */
  <Given extends AnySpec, How extends OpenMode | undefined, Value>(
    spec: Given,
    mode: How,
    block: Block<Given, How, Value>,
  ): Promise<Awaited<Value>>
  /** Opens for reading, runs `block`, closes, and resolves to the block's value. */
  <Given extends AnySpec, Value>(
    spec: Given,
    options: OpenOptions | undefined,
    block: Block<Given, 'r', Value>,
  ): Promise<Awaited<Value>>
  /** Opens, and resolves to the handle, which is yours to close. */
  <Given extends AnySpec, How extends OpenMode | undefined>(
    spec: Given,
    mode: How,
    options?: OpenOptions,
  ): Opening<Given, How>
  /** Opens, runs `block`, closes, and resolves to the block's value. If the block throws, aborts. */
  <Given extends AnySpec, How extends OpenMode | undefined, Value>(
    spec: Given,
    mode: How,
    options: OpenOptions | undefined,
    block: Block<Given, How, Value>,
  ): Promise<Awaited<Value>>
}

export interface OpenDefaults extends OpenOptions {
  /** Transports by scheme, such as `{ s3: myTransport }`. */
  transports?: Readonly<Record<string, Transport>> | undefined
}
