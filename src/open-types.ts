// The overloads of `open`, and the types that work out which handle a call returns.
import type { Kind, ReadAll, Reader, ReadWriter, WriteAll, Writer } from './handles/types.js'
import type { AnyMode, DuplexMode, EditMode, ReadMode, WriteMode } from './spec/mode.js'
import type { OptionValue } from './spec/options/option-value.js'
import type { OpenOptions } from './spec/options/options.js'
import type { Spec, StreamSpec } from './spec/values.js'
import type { Transport } from './transports/transport.js'

type AnySpec = Spec | StreamSpec

/**
 * An editor would suggest only these two for `allow`, because the HTTP overloads come first. The intersection with an
 * empty type hides them, so that the suggestions come from `OpenOptions`.
 */
type HttpScheme = ('http' | 'https') & Record<never, never>

/** Options that allow only HTTP. They prove that the handle has an HTTP response, even after redirects. */
type HttpOptions = OpenOptions & {
  /** Allowing only `'http'` and `'https'` guarantees an HTTP response, so the handle has `status` and `headers`. */
  allow: readonly [HttpScheme, ...HttpScheme[]]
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

/**
 * Accepts the same values as `OpenMode | undefined`, but an editor suggests only the modes without a `b` or `t` flag.
 * Editors do not suggest a string literal that is part of an intersection, here with an empty type.
 */
type ModeArgument = AnyMode | (Exclude<OpenMode, AnyMode> & Record<never, never>) | undefined

/**
 * `Parameters<Open>` reads the last overload with `SpecType` set to `AnySpec`, and should see the plain `OpenMode`.
 * A call has a narrower `SpecType`, and gets `ModeArgument`.
 */
type LastModeArgument<SpecType> = AnySpec extends SpecType ? OpenMode | undefined : ModeArgument

/** The same type as `Type`. The condition keeps an editor from suggesting every value of its constraint. */
type WithoutSuggestions<Type> = [Type] extends [unknown] ? Type : Type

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

/** The type that the second argument of `open` should have, judging by the type that it has. */
type ExpectedSecond<SpecType extends AnySpec, Second> = [Second] extends [OpenMode | undefined]
  ? Second
  : [Second] extends [string | undefined]
    ? ModeArgument
    : [Second] extends [(handle: never) => unknown]
      ? Block<SpecType, 'r', unknown>
      : OpenOptions

/** The type that the third argument of `open` should have: options after a mode, and a block after options. */
type ExpectedThird<SpecType extends AnySpec, Second> = [Second] extends [OpenMode | undefined]
  ? OpenOptions
  : [Second] extends [(handle: never) => unknown]
    ? never
    : Block<SpecType, 'r', unknown>

/** The type of `open`, and of the function that `createOpen` returns. */
export interface Open {
  /**
   * Opens an HTTP URL for reading. Call a shortcut such as `json()` on the result, or await it to get a handle that
   * you must close.
   * @example const user = await open(url, { allow: ['https'] }).json()
   */
  (spec: string | URL, options: HttpOptions): Promise<Reader<'http'>> & ReadAll
  /**
   * Keeps one mistake in the options from causing a second error. When no overload matches, TypeScript takes the result
   * type from the first one that has enough parameters. This one gives the call its usual shortcuts and
   * suggestions. It cannot be called.
   */
  <SpecType extends AnySpec, ModeType extends ModeArgument>(
    this: never,
    spec: SpecType,
    modeOrOptions: ModeType | OpenOptions,
    optionsOrBlock: OpenOptions | ((handle: Reader<'http'>) => unknown),
  ): HandlePromise<SpecType, ModeType>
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
  <SpecType extends AnySpec, ModeType extends ModeArgument, Result>(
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
  <SpecType extends AnySpec, ModeType extends ModeArgument>(
    spec: SpecType,
    mode: ModeType,
    options?: OpenOptions,
  ): HandlePromise<SpecType, ModeType>
  /**
   * Reports a mistake in the mode or the options. When no overload matches, TypeScript shows the error of the last one
   * that has the right number of parameters. This one makes that error point to the real mistake. It is not meant to be
   * called.
   */
  <SpecType extends AnySpec, Second>(
    spec: SpecType,
    modeOrOptions: ExpectedSecond<SpecType, Second>,
    optionsOrBlock?: ExpectedThird<SpecType, Second>,
  ): Promise<unknown>
  /**
   * Opens a spec with this mode and these options, calls `block` with the handle, and closes it. Resolves to the
   * block's result. If the block throws, the handle is aborted.
   * @param mode `r` reads, `w` writes and `a` appends. `x` fails if the file exists, and `+` both reads and writes.
   * @example await open('names.txt', 'w', { atomic: true }, (out) => out.puts(names))
   */
  <SpecType extends AnySpec, ModeType extends LastModeArgument<SpecType>, Result>(
    spec: SpecType,
    mode: WithoutSuggestions<ModeType>,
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
  transports?: OptionValue<'transports', Readonly<Record<string, Transport>>>
}
