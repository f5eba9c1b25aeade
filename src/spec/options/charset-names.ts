// Maps the many names of a charset to one canonical name.

// In the `encoding` option, these names have Node's meaning. The WHATWG standard treats both as windows-1252.
const NODE_NAMES: [RegExp, string][] = [
  [/^(latin1|binary|ascii8bit)$/, 'latin1'],
  [/^(ascii|646|cp20127)$/, 'ascii'],
]

// The names that Windows, Python, Ruby and iconv use, as `normalizeLabel` returns them, and their standard names.
const ALIASES: [RegExp, string][] = [
  [/^((bom)?utf8(sig|bom)?|u8|cp65001)$/, 'utf-8'],
  [/^((bom)?(utf16|ucs2)(le)?|u16|cp1200|unicodelittle)$/, 'utf-16le'],
  [/^((bom)?(utf16|ucs2)be|cp1201|unicodebig|bigendianunicode)$/, 'utf-16be'],
  [/^((bom)?(utf32|ucs4)(le)?|u32|cp12000)$/, 'utf-32le'],
  [/^((bom)?(utf32|ucs4)be|cp12001)$/, 'utf-32be'],
  [/^(cp932|windows31j|shiftjis|sjis|mskanji)$/, 'shift_jis'],
  [/^(cp936|euccn|gb2312)$/, 'gbk'],
  [/^(cp54936|gb18030(2000)?)$/, 'gb18030'],
  [/^(cp5?1?949|uhc|euckr)$/, 'euc-kr'],
  [/^(cp950|big5(hkscs|tw)?)$/, 'big5'],
  [/^(cp51932|cp20932|eucjp(ms)?|ujis)$/, 'euc-jp'],
  [/^(cp50220|iso2022jp)$/, 'iso-2022-jp'],
  [/^(cp874|tis620)$/, 'windows-874'],
  [/^cp(125[0-8])$/, 'windows-$1'],
  [/^cp866$/, 'ibm866'],
  [/^cp(437|720|737|775|85[025678]|86[0-59]|1125)$/, 'cp$1'],
  [/^(?:iso8859|cp2859)(\d)$|^iso8859(1\d)$/, 'iso-8859-$1$2'],
  [/^(latin9|cp28605)$/, 'iso-8859-15'],
  [/^(latin|l)7$/, 'iso-8859-13'],
  [/^(latin|l)8$/, 'iso-8859-14'],
  [/^(latin|l)10$/, 'iso-8859-16'],
  [/^latin([2-6])$/, 'latin$1'],
  [/^usascii$/, 'us-ascii'],
  [/^(cp20866|koi8r)$/, 'koi8-r'],
  [/^(cp21866|koi8u)$/, 'koi8-u'],
  [/^(cp10000|macroman)$/, 'macintosh'],
  [/^(cp10007|maccyrillic|macukraine)$/, 'x-mac-cyrillic'],
  [/^(cp10029|maclatin2|maccenteuro|maccentraleurope)$/, 'maccenteuro'],
  [
    /^(mac(greek|iceland|turkish|croatian|romania)|koi8t|viscii|armscii8|hproman8|pt154|rk1048|georgianps)$/,
    '$1',
  ],
]

// These charsets are accepted without asking Node's TextDecoder, which lacks them or may lack them.
const ALWAYS_ACCEPTED = /^(utf-8|utf-32[lb]e|iso-8859-16|x-user-defined|cp(437|7\d\d|85\d|86[^6]|1125))$/

/** Returns the canonical name for the value of an `encoding` option, or `undefined` if it is unknown. */
export function charsetName(label: string): string | undefined {
  const normalized = normalizeLabel(label)
  return NODE_NAMES.find(([pattern]) => pattern.test(normalized))?.[1] ?? declaredName(label)
}

/** Returns the canonical name for a charset that a header or a document declares, or `undefined` if it is unknown. */
export function declaredName(label: string): string | undefined {
  const normalized = normalizeLabel(label)
  const [pattern, name] = ALIASES.find(([alias]) => alias.test(normalized)) ?? []
  if (!pattern || !name) return whatwgName(label.trim().toLowerCase())
  const alias = normalized.replace(pattern, name)
  return whatwgName(alias) ?? (alias.startsWith('iso-8859') ? undefined : alias)
}

/** Whether the name implies a BOM. That is true of `utf-16` and `utf-32` with no byte order, and of `utf-8-sig`. */
export function impliesBom(label: string): boolean {
  return /^(utf(16|32)|utf8(sig|bom))$/.test(normalizeLabel(label))
}

/** Lowercases a label and removes its separators. A code page such as `windows-1252` or `1252` becomes `cp1252`. */
function normalizeLabel(label: string): string {
  return label
    .toLowerCase()
    .replace(/[\s_|-]/g, '')
    .replace(/^(windows|win|ms|ibm|dos|oem|x?cp)?(?=\d{3,5}$)(?!646)/, 'cp')
}

function whatwgName(name: string): string | undefined {
  if (ALWAYS_ACCEPTED.test(name)) return name
  try {
    return new TextDecoder(name).encoding
  } catch {
    return undefined
  }
}
