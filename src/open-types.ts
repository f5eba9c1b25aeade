// The overloads of `open`, and the types that work out which handle a call returns.
import type { Kind, ReadAll, Reader, ReadWriter, WriteAll, Writer } from './handles/types.js'
import type { DuplexMode, EditMode, ReadMode, WriteMode } from './spec/mode.js'
import type { OpenOptions } from './spec/options/options.js'
import type { Spec, StreamSpec } from './spec/values.js'
import type { Transport } from './transports/transport.js'

type AnySpec = Spec | StreamSpec

/** Options that allow only HTTP. They prove that the handle has an HTTP response, even after redirects. */
type HttpOptions = OpenOptions & {
  /** Allowing only `'http'` and `'https'` guarantees an HTTP response, so the handle has `status` and `headers`. */
  allow: readonly ['http' | 'https', ...('http' | 'https')[]]
}

/** The kind of handle that a string opens. This mirrors `parseSpec`. */
type KindOfString<Text extends string> = Text extends `|${string}`
  ? 'command'
  : Lowercase<Text> extends `${'http' | 'https'}:${string}`
    ? 'http'
    : Lowercase<Text> extends `file:${string}` | `${'.' | '/'}${string}`
      ? 'file'
      : Lowercase<Text> extends `${'ftp' | 'ftps' | 'data'}:${string}`
        ? 'url'
        : // A type that is not a literal, such as string or `${string}.txt`, could be any kind of spec.
          Record<never, never> extends Record<Text, true>
          ? Exclude<Kind, 'clipboard'>
          : Text extends `${infer Scheme}://${string}`
            ? KindOfScheme<Scheme>
            : Text extends '-'
              ? 'stdio'
              : 'file'

/** The text before `://` is a scheme only if it has two or more characters and does not look like a path. */
type KindOfScheme<Scheme extends string> = Scheme extends `${string}${'/' | ' ' | '_' | ':'}${string}`
  ? 'file'
  : Scheme extends `${string}${infer AfterFirst}`
    ? AfterFirst extends ''
      ? 'file'
      : 'url'
    : 'file'

type KindOf<SpecType extends AnySpec> = SpecType extends string
  ? KindOfString<SpecType>
  : SpecType extends StreamSpec
    ? 'stream'
    : SpecType extends { kind: infer SpecKind extends Kind }
      ? SpecKind
      : 'url' | 'file'

/**
 * How to open a spec: `r` reads, `w` writes and `a` appends. `x` fails if the file exists, and `+` both reads and
 * writes. A `b` or `t` flag, as in `rb`, is accepted and has no effect.
 */
export type OpenMode = ReadMode | WriteMode | DuplexMode | EditMode

type HandleOf<SpecType extends AnySpec, ModeType> = ModeType extends WriteMode
  ? Writer<KindOf<SpecType>>
  : ModeType extends DuplexMode
    ? ReadWriter<
        [KindOf<SpecType>] extends ['file'] ? 'file' : Extract<KindOf<SpecType>, 'command' | 'url' | 'stream'>
      >
    : ModeType extends EditMode
      ? ReadWriter<'file'>
      : Reader<KindOf<SpecType>>

/** The promise of a handle, with the shortcut methods for its mode. */
type HandlePromise<SpecType extends AnySpec, ModeType> = Promise<HandleOf<SpecType, ModeType>> &
  ([ModeType] extends [ReadMode | undefined] ? ReadAll : [ModeType] extends [WriteMode] ? WriteAll : unknown)

type Block<SpecType extends AnySpec, ModeType, Result> = (handle: HandleOf<SpecType, ModeType>) => Result

/** The type of `open`, and of the function that `createOpen` returns. */
export interface Open {
  /**
   * Opens an HTTP URL for reading, calls `block` with the response, and closes it. Resolves to the block's result.
   * @example const status = await open(url, { allow: ['https'] }, (response) => response.status)
   */
  <Result>(
    spec: string | URL,
    options: HttpOptions,
    block: (handle: Reader<'http'>) => Result,
  ): Promise<Awaited<Result>>
  /**
   * Opens an HTTP URL for reading. Call a shortcut such as `json()` on the result, or await it to get a handle that
   * you must close.
   * @example const user = await open(url, { allow: ['https'] }).json()
   */
  (spec: string | URL, options: HttpOptions): Promise<Reader<'http'>> & ReadAll
  /**
   * Opens a file, a `'|command'`, a URL or another spec for reading, calls `block` with the handle, and closes it.
   * Resolves to the block's result. If the block throws, the handle is aborted.
   * @example const firstLine = await open('notes.txt', (notes) => notes.gets())
   */
  <SpecType extends AnySpec, Result>(
    spec: SpecType,
    block: Block<SpecType, 'r', Result>,
  ): Promise<Awaited<Result>>
  /**
   * Opens a file, a `'|command'`, a URL or another spec for reading. Call a shortcut such as `text()` or `lines()` on
   * the result to read and close in one step, or await it to get a handle that you must close.
   *
   * An untrusted string could start a command. Wrap it in `file()`, or pass `allow`.
   * @example
   * const notes = await open('notes.txt').text()
   * const files = await open('|git ls-files').readLines()
   * const user = await open('https://example.com/user.json').json()
   */
  <SpecType extends AnySpec>(spec: SpecType, options?: OpenOptions): HandlePromise<SpecType, 'r'>
  /**
   * Opens a spec in the given mode, calls `block` with the handle, and closes it. Resolves to the block's result. If
   * the block throws, the handle is aborted.
   * @param mode `r` reads, `w` writes and `a` appends. `x` fails if the file exists, and `+` both reads and writes.
   * @example await open('|sort', 'w', (sort) => sort.puts('pear', 'apple'))
   */
  <SpecType extends AnySpec, ModeType extends OpenMode | undefined, Result>(
    spec: SpecType,
    mode: ModeType,
    block: Block<SpecType, ModeType, Result>,
  ): Promise<Awaited<Result>>
  /**
   * Opens a spec for reading with these options, calls `block` with the handle, and closes it. Resolves to the block's
   * result. If the block throws, the handle is aborted.
   * @example const header = await open('data.csv', { encoding: 'latin1' }, (csv) => csv.gets())
   */
  <SpecType extends AnySpec, Result>(
    spec: SpecType,
    options: OpenOptions | undefined,
    block: Block<SpecType, 'r', Result>,
  ): Promise<Awaited<Result>>
  /**
   * Opens a spec in the given mode. Call a shortcut such as `puts()` on the result to write and close in one step, or
   * await it to get a handle that you must close.
   * @param mode `r` reads, `w` writes and `a` appends. `x` fails if the file exists, and `+` both reads and writes.
   * @example await open('notes.log', 'a').puts('done')
   */
  <SpecType extends AnySpec, ModeType extends OpenMode | undefined>(
    spec: SpecType,
    mode: ModeType,
    options?: OpenOptions,
  ): HandlePromise<SpecType, ModeType>
  /**
   * Opens a spec with this mode and these options, calls `block` with the handle, and closes it. Resolves to the
   * block's result. If the block throws, the handle is aborted.
   * @param mode `r` reads, `w` writes and `a` appends. `x` fails if the file exists, and `+` both reads and writes.
   * @example await open('names.txt', 'w', { atomic: true }, (out) => out.puts(names))
   */
  <SpecType extends AnySpec, ModeType extends OpenMode | undefined, Result>(
    spec: SpecType,
    mode: ModeType,
    options: OpenOptions | undefined,
    block: Block<SpecType, ModeType, Result>,
  ): Promise<Awaited<Result>>
}

/** The argument of `createOpen`: default options for every call, and custom transports. */
export interface OpenDefaults extends OpenOptions {
  /**
   * Custom transports, by URL scheme. A custom transport replaces the built-in one for the same scheme.
   * @example const open = createOpen({ transports: { mem: memoryTransport } })
   */
  transports?: Readonly<Record<string, Transport>> | undefined
}
