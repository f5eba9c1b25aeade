// Chooses the charset of a text from its first bytes, the options and what the source declares.
import { DecodeError } from '../../errors.js'
import { charsetName, declaredName } from '../../spec/options/charset-names.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { lazily } from '../../system/promises.js'
import { detectBom, isSameFamily, sniffCharset } from './detect.js'
import { ISO_2022_JP, iso2022Variant, unsupportedVariantError } from './iso-2022.js'
import { charsetInMarkup, markupOfContent, markupOfType } from './markup.js'

/** What is known about a text apart from its bytes. */
export interface CharsetHints {
  /** Safe to print in messages. */
  name: string
  path: string
  options: Pick<OpenOptions, 'encoding' | 'fallbackEncoding' | 'invalid'>
  /** From a `Content-Type` header. */
  declared: { contentType?: string | undefined; charset?: string | undefined }
  /** For the output of a command: the charset of the lines that are not UTF-8. */
  legacyCharset: (() => string | undefined) | undefined
}

export const loadDiagnosis = lazily(() => import('./diagnosis.js'))

/** The charset that the `encoding` option, a BOM or a header names. */
export function namedCharset(firstBytes: Buffer, { options, declared }: CharsetHints): string | undefined {
  const chosen = options.encoding === undefined ? undefined : charsetName(options.encoding)
  // ASCII is the default of data: URLs, which are mostly UTF-8.
  const label = declared.charset === 'us-ascii' ? undefined : declared.charset
  return detectBom(firstBytes, chosen)?.charset ?? chosen ?? (label && declaredName(label)) ?? undefined
}

/** The charset to search for line ends in. Only UTF-16 and UTF-32 have other line ends than the bytes 0A and 0D. */
export function likelyCharset(firstBytes: Buffer, hints: CharsetHints): string {
  return namedCharset(firstBytes, hints) || (sniffCharset(firstBytes) ?? 'utf-8')
}

/** An unknown label is ignored, because strict UTF-8 decoding reports a wrong guess. It would not for these charsets. */
export function assertSupportedLabel({ name, declared: { charset: label = '' } }: CharsetHints): void {
  if (!/2022|hz-gb|utf-?7/.test(label)) return
  throw new DecodeError(
    `${name} is in ${label.toUpperCase()} from line 1 on, which is not supported. ` +
      'Read it with bytes(), or pass the encoding that it really has.',
    { encoding: label, lineNumber: 1 },
  )
}

/** ISO-2022-KR announces itself only once, so a reader that starts further in has to check the first bytes too. */
export function assertSupportedEscapes(firstBytes: Buffer, { name, options }: CharsetHints): void {
  const variant = iso2022Variant(firstBytes)
  if (!variant || variant === ISO_2022_JP || options.invalid === 'replace') return
  throw unsupportedVariantError(name, variant, 1)
}

/**
 * Decides about a charset that only the byte patterns suggest. Read as UTF-8, the text would be garbled without an
 * error, so this throws unless an option allows that charset or the damage.
 */
export function confirmSniffed(sniffed: string, firstBytes: Buffer, hints: CharsetHints): string | undefined {
  const fallback = fallbackCharset(firstBytes, hints)
  const isAllowed =
    fallback === 'auto' ||
    (sniffed.startsWith('utf-') ? isSameFamily(sniffed, fallback ?? '') : sniffed === fallback)
  if (isAllowed) return sniffed
  if (hints.options.invalid === 'replace') return undefined
  // The markup may still declare it.
  if (sniffed === ISO_2022_JP && markupOfType(hints.declared.contentType)) return undefined
  throw undeclaredCharsetError(hints.name, sniffed, 1)
}

export function undeclaredCharsetError(name: string, charset: string, lineNumber: number): DecodeError {
  return new DecodeError(
    `${name} looks like ${charset.toUpperCase()} from line ${lineNumber} on, but does not declare its charset. ` +
      `Pass { encoding: '${charset}' }, or { encoding: 'utf-8' } if it is UTF-8.`,
    { encoding: 'utf-8', lineNumber },
  )
}

export function isMarkup(firstBytes: Buffer, { declared, path }: CharsetHints): boolean {
  return Boolean(markupOfType(declared.contentType) ?? markupOfContent(firstBytes, path))
}

/** The charset in an XML declaration or an HTML `<meta>` tag. */
export function markupCharset(firstBytes: Buffer, { declared, path }: CharsetHints): string | undefined {
  const markup = markupOfType(declared.contentType) ?? markupOfContent(firstBytes, path)
  return markup && charsetInMarkup(firstBytes, markup)
}

/** The charset to use if the text turns out not to be UTF-8, or `'auto'`. */
export function fallbackCharset(firstBytes: Buffer, hints: CharsetHints): string | undefined {
  const inMarkup = markupCharset(firstBytes, hints)
  if (inMarkup && inMarkup !== 'utf-8') return inMarkup
  const option = hints.options.fallbackEncoding
  return option === undefined || option === 'auto' ? option : charsetName(option)
}
