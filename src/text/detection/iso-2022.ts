// Recognizes the ISO-2022 charsets. They use only ASCII bytes, and switch to other characters with escape sequences.
/* eslint-disable no-control-regex */
import { DecodeError } from '../../errors.js'

export const ISO_2022_JP = 'iso-2022-jp'

const ESC = 0x1b

// A variant comes before those whose sequences it also uses. Terminals use other sequences, such as ESC ( B and ESC [.
const VARIANTS: [name: string, escape: RegExp][] = [
  ['iso-2022-kr', /\x1b\$\)C/],
  ['iso-2022-cn-ext', /\x1b\$(\)E|\+[I-M])/],
  ['iso-2022-cn', /\x1b\$(\)[AG]|\*H)/],
  ['iso-2022-jp-3', /\x1b\$\([OPQ]/],
  ['iso-2022-jp-2', /\x1b\$(A|\([CD])|\x1b\.[AF]\x1bN/],
  [ISO_2022_JP, /\x1b\$[@B]|\x1b\(I[!-_]|\x1b\(J[\\~]/],
]
const ANY_ESCAPE = new RegExp(VARIANTS.map(([, escape]) => escape.source).join('|'))

/** The ISO-2022 charset that the escape sequences belong to. Those after the first non-ASCII byte do not count. */
export function iso2022Variant(bytes: Buffer): string | undefined {
  if (!bytes.includes(ESC)) return undefined
  const text = bytes.toString('latin1')
  if (!ANY_ESCAPE.test(text)) return undefined
  const [ascii = ''] = text.split(/[\x80-\xff]/, 1)
  return VARIANTS.find(([, escape]) => escape.test(ascii))?.[0]
}

/** For the variants other than ISO-2022-JP, which have no decoder. */
export function unsupportedVariantError(name: string, variant: string, lineNumber: number): DecodeError {
  const label = variant.toUpperCase()
  return new DecodeError(
    `${name} looks like ${label} from line ${lineNumber} on, which is not supported. ` +
      `Convert it with \`iconv -f ${label} -t UTF-8\`, or pass { encoding: 'utf-8' } if it is UTF-8.`,
    { encoding: variant, lineNumber },
  )
}
