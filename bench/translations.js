// Builds 1 KB samples of text in legacy charsets, from the translations that Debian's packages install.
import { execFileSync } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'

const CHARSETS = {
  de: ['cp1252'],
  fr: ['cp1252'],
  es: ['cp1252'],
  pt_BR: ['cp1252'],
  sv: ['cp1252'],
  pl: ['cp1250', 'iso-8859-2'],
  cs: ['cp1250', 'iso-8859-2'],
  hu: ['cp1250'],
  tr: ['cp1254'],
  lt: ['cp1257'],
  ru: ['cp1251', 'koi8-r', 'cp866'],
  uk: ['cp1251'],
  bg: ['cp1251'],
  el: ['cp1253'],
  he: ['cp1255'],
  ar: ['cp1256'],
  th: ['cp874'],
  ja: ['cp932', 'euc-jp'],
  ko: ['cp949'],
  zh_CN: ['gbk'],
  zh_TW: ['big5'],
}
const PROSE_CATALOGS = ['coreutils', 'apt', 'bash', 'glib20', 'grep', 'tar', 'Linux-PAM', 'shared-mime-info']
const NAME_CATALOGS = ['iso_3166-1', 'iso_4217', 'iso_639-2']
const SAMPLE_SIZE = 1024

/** The translated strings in a gettext catalog (.mo file). */
function translations(language, name) {
  const path = `/usr/share/locale/${language}/LC_MESSAGES/${name}.mo`
  if (!existsSync(path)) return []
  const file = readFileSync(path)
  const entryCount = file.readUInt32LE(8)
  const tableOffset = file.readUInt32LE(16)
  // The first entry is the catalog's header, so it is skipped.
  return Array.from({ length: entryCount - 1 }, (_, index) => {
    const entryOffset = tableOffset + 8 * (index + 1)
    const length = file.readUInt32LE(entryOffset)
    const start = file.readUInt32LE(entryOffset + 4)
    return file
      .toString('utf8', start, start + length)
      .replace(/[\s\0]+/g, ' ')
      .trim()
  })
}

const iconv = (input, from, to) =>
  execFileSync('iconv', ['-c', '-f', from, '-t', to], { input, maxBuffer: 1e8 })

/** Takes up to `maxSamples` evenly spaced samples from the lines. Samples that are pure ASCII are left out. */
function samplesOf(lines, charset, maxSamples) {
  const bytes = iconv(lines.join('\n'), 'utf-8', charset)
  const step = Math.max(SAMPLE_SIZE, Math.floor(bytes.length / maxSamples))
  const samples = []
  for (let offset = 0; offset + SAMPLE_SIZE < bytes.length && samples.length < maxSamples; offset += step) {
    const start = bytes.indexOf('\n', offset) + 1
    samples.push(bytes.subarray(start, bytes.lastIndexOf('\n', start + SAMPLE_SIZE) + 1))
  }
  return samples.filter((sample) => sample.some((byte) => byte > 127))
}

export function* samples(maxSamples) {
  for (const [language, charsets] of Object.entries(CHARSETS)) {
    const kinds = {
      prose: PROSE_CATALOGS.flatMap((name) => translations(language, name)).filter(
        (line) => line.length > 15,
      ),
      CSV: NAME_CATALOGS.flatMap((name) => translations(language, name)).map(
        (name, row) => `${row},"${name}",${(row * 7.31).toFixed(2)},2026-01-${10 + (row % 19)}`,
      ),
    }
    for (const [kind, lines] of Object.entries(kinds)) {
      for (const charset of charsets) {
        for (const bytes of samplesOf(lines, charset, maxSamples)) {
          yield { language, kind, charset, bytes, text: String(iconv(bytes, charset, 'utf-8')) }
        }
      }
    }
  }
}
