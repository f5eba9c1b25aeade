// Samples of 1 KB in legacy charsets, made from the translations that Debian's packages install.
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
const PROSE = ['coreutils', 'apt', 'bash', 'glib20', 'grep', 'tar', 'Linux-PAM', 'shared-mime-info']
const NAMES = ['iso_3166-1', 'iso_4217', 'iso_639-2']
const SIZE = 1024

/** The translated strings of a gettext catalogue. */
function translations(language, name) {
  const path = `/usr/share/locale/${language}/LC_MESSAGES/${name}.mo`
  if (!existsSync(path)) return []
  const file = readFileSync(path)
  const table = file.readUInt32LE(16)
  return Array.from({ length: file.readUInt32LE(8) - 1 }, (_, index) => {
    const [length, start] = [0, 4].map((field) => file.readUInt32LE(table + 8 * (index + 1) + field))
    return file
      .toString('utf8', start, start + length)
      .replace(/[\s\0]+/g, ' ')
      .trim()
  })
}

const iconv = (input, from, to) =>
  execFileSync('iconv', ['-c', '-f', from, '-t', to], { input, maxBuffer: 1e8 })

/** Up to `most` samples, spread over the lines. Each has bytes that are not ASCII. */
function samplesOf(lines, charset, most) {
  const bytes = iconv(lines.join('\n'), 'utf-8', charset)
  const step = Math.max(SIZE, Math.floor(bytes.length / most))
  const samples = []
  for (let at = 0; at + SIZE < bytes.length && samples.length < most; at += step) {
    const start = bytes.indexOf('\n', at) + 1
    samples.push(bytes.subarray(start, bytes.lastIndexOf('\n', start + SIZE) + 1))
  }
  return samples.filter((sample) => sample.some((byte) => byte > 127))
}

export function* samples(most) {
  for (const [language, charsets] of Object.entries(CHARSETS)) {
    const kinds = {
      prose: PROSE.flatMap((name) => translations(language, name)).filter((line) => line.length > 15),
      CSV: NAMES.flatMap((name) => translations(language, name)).map(
        (name, row) => `${row},"${name}",${(row * 7.31).toFixed(2)},2026-01-${10 + (row % 19)}`,
      ),
    }
    for (const [kind, lines] of Object.entries(kinds)) {
      for (const charset of charsets) {
        for (const bytes of samplesOf(lines, charset, most)) {
          yield { language, kind, charset, bytes, text: String(iconv(bytes, charset, 'utf-8')) }
        }
      }
    }
  }
}
