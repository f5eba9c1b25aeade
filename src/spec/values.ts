// The specs that are objects (`file()`, `command()` and `clipboard`), and the targets that all specs are parsed into.
import { fileURLToPath } from 'node:url'
import { invalidArgument } from '../errors.js'
import { show } from './describe.js'

/** A path that always opens a file. `file()` creates it. */
export interface FileSpec {
  /** Identifies this spec as a file. */
  readonly kind: 'file'
  /** The path of the file. */
  readonly name: string
}

/** A command to run. `sh` and `command()` create it. */
export interface CommandSpec {
  /** Identifies this spec as a command. */
  readonly kind: 'command'
  /** The command line, for display only. */
  readonly name: string
}

/** The type of `clipboard`. */
export interface ClipboardSpec {
  /** Identifies this spec as the clipboard. */
  readonly kind: 'clipboard'
  /** The name that error messages use. */
  readonly name: 'the clipboard'
}

/** What to open: a path, a `'|command'`, a URL, `'-'`, `clipboard`, or the result of `file()`, `sh` or `command()`. */
export type Spec = string | URL | FileSpec | CommandSpec | ClipboardSpec

/** A Node or web stream, a `Response`, a `Blob`, or a promise of one of these. A handle is a stream too. */
export type StreamSpec = AnyStream | PromiseLike<AnyStream>

type AnyStream =
  NodeJS.ReadableStream | NodeJS.WritableStream | ReadableStream | WritableStream | Response | Blob

export type StreamTarget = { kind: 'stream'; name: string; path: string; stream: unknown }
export type FileTarget = FileSpec
export type CommandTarget = CommandSpec & { args: readonly string[] } & (
    { script: string } | { program: string }
  )
export type UrlTarget = {
  kind: 'url'
  name: string
  url: URL
  scheme: string
  /** The URL exactly as the caller wrote it, if it was a string. */
  rawUrl?: string
}

/** A parsed spec. Its `name` is safe to print. */
export type Target =
  FileTarget | CommandTarget | UrlTarget | StreamTarget | ClipboardSpec | { kind: 'stdio'; name: string }

// A spec object keeps its target under this key. Parsed JSON cannot contain a symbol, so untrusted data cannot imitate
// a command. The symbol is registered so that the ESM and CommonJS builds accept each other's specs.
const TARGET = Symbol.for('anyopen.target')

/**
 * The system clipboard. Pass it to `open` or `copy` to read or write it.
 * @example await open(clipboard, 'w', (out) => out.print('hello'))
 */
export const clipboard: ClipboardSpec = createSpec({ kind: 'clipboard', name: 'the clipboard' })

/**
 * Marks a path as a file, even if it looks like a command or a URL. Use it for every untrusted path.
 * @example await open(file('|not a command')).text()
 */
export function file(path: string | URL): FileSpec {
  return createSpec(fileTarget(path))
}

/**
 * Describes a program to run with these arguments. No shell parses them, so they need no quoting.
 * @example await open(command('git', ['log', '--author', name])).readLines()
 */
export function command(program: string, args: readonly (string | number)[] = []): CommandSpec {
  if (typeof program !== 'string' || program === '') {
    throw invalidArgument(
      `command() needs the name of a program as its first argument, got ${show(program)}.`,
    )
  }
  if (!Array.isArray(args)) {
    throw invalidArgument(`command() needs an array as its second argument, got ${show(args)}.`)
  }
  const stringArgs = Array.from(args, toArgument)
  return createSpec({
    kind: 'command',
    name: [toArgument(program), ...stringArgs].map(quote).join(' '),
    program,
    args: stringArgs,
  })
}

export function fileTarget(path: unknown): FileTarget {
  const name = path instanceof URL ? fileURLToPath(path) : path
  if (typeof name !== 'string') {
    throw invalidArgument(`A path must be a string or a file: URL, got ${show(name)}.`)
  }
  if (name === '') throw invalidArgument('The path is empty.')
  if (name.includes('\0')) throw invalidArgument(`A path cannot contain a NUL character: ${show(name)}.`)
  return { kind: 'file', name }
}

/** Wraps a target in the frozen spec object that the caller gets. */
export function createSpec<SomeTarget extends Target>(target: SomeTarget): Pick<SomeTarget, 'kind' | 'name'> {
  const spec = { kind: target.kind, name: target.name }
  return Object.freeze(Object.defineProperty(spec, TARGET, { value: target }))
}

/** Returns the target inside a spec object, or `undefined` for any other value. */
export function targetOfSpec(spec: unknown): Target | undefined {
  return (spec as { [TARGET]?: Target } | null | undefined)?.[TARGET]
}

/** Converts a value to a command-line argument. Throws if the program would not receive it unchanged. */
export function toArgument(value: unknown): string {
  if (typeof value === 'number' || typeof value === 'bigint') return String(value)
  if (typeof value !== 'string') {
    throw invalidArgument(`A command's argument must be a string or a number, got ${show(value)}.`)
  }
  if (value.includes('\0') || !value.isWellFormed()) {
    throw invalidArgument(`A command cannot contain a NUL character or a lone surrogate: ${show(value)}.`)
  }
  return value
}

/** Quotes a word as you would type it in a shell. This is for display only: a shell gets values as arguments. */
export function quote(word: string): string {
  return /^[\w%+,./:=@-]+$/.test(word) ? word : `'${word.replaceAll("'", String.raw`'\''`)}'`
}
