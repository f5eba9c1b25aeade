import { detectAll } from 'jschardet'
import { declaredName } from '../../spec/options/charset-names.js'
import type { Charset } from '../charset.js'
import { loadCharset } from '../charsets.js'

// jschardet knows dozens of rarer charsets, and would sometimes prefer them for a short text.
const CANDIDATES = (
  'cp1252 cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp1257 cp1258 cp874 iso8859-2 iso8859-5 iso8859-6 iso8859-7 ' +
  'iso8859-8 iso8859-15 koi8-r koi8-u cp866 cp850 cp437 cp852 cp855 mac-roman mac-cyrillic cp932 euc-jp cp949 gb18030 big5'
).split(' ')
const MAX_SAMPLE_SIZE = 16 * 1024
const MAX_SCAN_SIZE = 1024 * 1024
// A few non-ASCII letters are weak evidence, and most such text is in windows-1252. So it gets a bonus on its score.
const DEFAULT_CHARSET = 'windows-1252'
const DEFAULT_BONUS = 0.03
// No charset uses these bytes inside a multi-byte character.
const FIELD_DELIMITERS = /[\0-\x1f",;<>]+/ // eslint-disable-line no-control-regex

/** Returns the most likely legacy charset that can decode all of `bytes`. */
export async function guessCharset(bytes: Buffer): Promise<Charset> {
  const results = detectAll(nonAsciiFields(bytes), { minimumThreshold: 0, detectEncodings: CANDIDATES })
  const guesses = results.map(({ encoding, confidence }) => {
    const name = declaredName(encoding ?? '')
    return { name, score: confidence + (name === DEFAULT_CHARSET ? DEFAULT_BONUS : 0) }
  })
  // For a very short sample, the default charset may be missing from the results.
  guesses.push({ name: DEFAULT_CHARSET, score: DEFAULT_BONUS })
  guesses.sort((a, b) => b.score - a.score)

  const defaultCharset = await loadCharset(DEFAULT_CHARSET)
  for (const { name } of guesses) {
    if (!name) continue
    const charset = await loadCharset(name)
    const text = charset.decode(bytes)
    if (text === undefined) continue
    return text === defaultCharset.decode(bytes) ? defaultCharset : charset
  }
  return defaultCharset
}

/** Keeps only the fields with non-ASCII bytes. The numbers, dates and markup around them mislead the detector. */
function nonAsciiFields(bytes: Buffer): Buffer {
  const fields = bytes.toString('latin1', 0, MAX_SCAN_SIZE).split(FIELD_DELIMITERS)
  const sample = fields.filter((field) => /[\x80-\xff]/.test(field)).join(' ')
  return Buffer.from(sample.slice(0, MAX_SAMPLE_SIZE), 'latin1')
}
