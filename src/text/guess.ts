import { detectAll } from 'jschardet'
import { declaredName } from '../spec/options/charset-names.js'
import type { Charset } from './charset.js'
import { loadCharset } from './charsets.js'

// The detector knows dozens more, which it would now and then prefer for a short text.
const CANDIDATES = (
  'cp1252 cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp1257 cp1258 cp874 iso8859-2 iso8859-5 iso8859-6 iso8859-7 ' +
  'iso8859-8 iso8859-15 koi8-r koi8-u cp866 cp850 cp437 cp852 cp855 mac-roman mac-cyrillic cp932 euc-jp cp949 gb18030 big5'
).split(' ')
const LARGEST_SAMPLE = 16 * 1024
// A few letters say little, and most such text is in this charset. It wins unless another is so much likelier.
const COMMONEST = 'windows-1252'
const HEAD_START = 0.03

/** The likeliest legacy charset in which all of `bytes` is text. */
export async function guessCharset(bytes: Buffer): Promise<Charset> {
  const guesses = detectAll(wordsOf(bytes), { minimumThreshold: 0, detectEncodings: CANDIDATES })
    .map(({ encoding, confidence }) => ({ name: declaredName(encoding ?? ''), confidence }))
    .map(({ name, confidence }) => ({ name, score: confidence + (name === COMMONEST ? HEAD_START : 0) }))
  // With so little to go on, it may not even have been ranked.
  guesses.push({ name: COMMONEST, score: HEAD_START })
  const commonest = await loadCharset(COMMONEST)
  for (const { name } of guesses.sort((one, other) => other.score - one.score)) {
    const charset = name ? await loadCharset(name) : undefined
    const text = charset?.decode(bytes)
    if (charset && text !== undefined) return text === commonest.decode(bytes) ? commonest : charset
  }
  return commonest
}

/** The numbers, dates and markup round the words only mislead the detector. No charset has these bytes inside a character. */
function wordsOf(bytes: Buffer): Buffer {
  const fields = bytes.toString('latin1', 0, 64 * LARGEST_SAMPLE).split(/[\0-\x1f",;<>]+/) // eslint-disable-line no-control-regex
  return Buffer.from(
    fields
      .filter((field) => /[\x80-\xff]/.test(field))
      .join(' ')
      .slice(0, LARGEST_SAMPLE),
    'latin1',
  )
}
