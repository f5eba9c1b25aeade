// Parses config files as the AWS CLI and the Azure CLI do, with Python's configparser. The AWS SDK's loader cannot be
// used: it misses `key: value`, uppercase keys and names with spaces, ignores errors, and never sees a changed file.

/** The settings of one section, by their lowercase key. A nested setting has a key such as `s3.addressing_style`. */
export interface Section {
  settings: Map<string, string>
  /** Describes the first line that is neither a setting nor a comment. */
  problem?: string | undefined
}

export interface IniFile {
  sections: Map<string, Section>
  /** Describes a missing or broken heading. Any section may have lost settings because of it. */
  problem?: string | undefined
}

/** Every section inherits the settings of this one. */
const DEFAULTS_SECTION = 'DEFAULT'
const NESTED_SETTING = /^\w[\w.-]*\s*=/

/** Also accepts what only the SDKs accept: a byte-order mark, comments after a value, and repeated sections. */
export function parseIni(text: string, path: string): IniFile {
  const sections = new Map<string, Section>()
  let fileProblem = text.includes('\0') ? `${path} must be saved as UTF-8` : undefined
  let section: Section = { settings: new Map() }
  let parent: { key: string; indent: number } | undefined

  for (const [index, rawLine] of text.split(/\r\n?|\n/).entries()) {
    const line = rawLine.trim()
    if (/^([#;]|$)/.test(line)) continue
    const indent = rawLine.search(/\S/)
    const problem = `line ${index + 1} of ${path} is not a valid setting`
    if (parent && indent > parent.indent && !line.startsWith('[')) {
      if (!addIndentedLine(section.settings, parent.key, line)) section.problem ??= problem
      continue
    }

    const sectionName = /^\[(.+)\]/.exec(withoutComment(line))?.[1]?.trim()
    const setting = parseSetting(line)
    parent = undefined
    if (sectionName !== undefined) {
      section = sections.get(sectionName) ?? { settings: new Map() }
      sections.set(sectionName, section)
    } else if (sections.size === 0 || line.startsWith('[') || (!setting && line.endsWith(']'))) {
      fileProblem ??= `line ${index + 1} of ${path} must be a heading such as [default]`
    } else if (setting) {
      // Only `aws configure set` takes a dotted key for a nested one. In a file, it has no effect.
      if (!setting.key.includes('.')) section.settings.set(setting.key, setting.value)
      parent = { key: setting.key, indent }
    } else {
      section.problem ??= problem
    }
  }
  return { sections: withDefaults(sections), problem: fileProblem }
}

/** Continues a value, or adds a nested setting if there is no value. Returns `false` if the line is neither. */
function addIndentedLine(settings: Map<string, string>, parentKey: string, line: string): boolean {
  const parentValue = settings.get(parentKey)
  const nested = NESTED_SETTING.test(line) ? parseSetting(line) : undefined
  if (parentValue) settings.set(parentKey, `${parentValue}\n${line}`)
  else if (nested) settings.set(`${parentKey}.${nested.key}`, nested.value)
  return Boolean(nested ?? parentValue)
}

function parseSetting(line: string): { key: string; value: string } | undefined {
  const separator = line.search(/[=:]/)
  const key = line.slice(0, separator).trim().toLowerCase()
  // "endpoint_url https://host" is not a setting with the key "endpoint_url https".
  if (separator < 1 || line.startsWith('://', separator)) return undefined
  const value = line.slice(separator + 1)
  // In a command, "#" and ";" can be part of an argument.
  const isCommand = key === 'credential_process' && /["']/.test(value)
  return { key, value: (isCommand ? value : withoutComment(value)).trim() }
}

/** A value can start with "#" or ";", as a password might. So a comment needs a space on its left, and text before that. */
function withoutComment(text: string): string {
  const start = text.search(/\S/)
  const length = /^\s*[#;]\s/.test(text) ? 0 : text.slice(start).search(/\s[#;]/)
  return length < 0 ? text : text.slice(0, start + length)
}

function withDefaults(sections: Map<string, Section>): Map<string, Section> {
  const defaults = sections.get(DEFAULTS_SECTION)
  sections.delete(DEFAULTS_SECTION)
  if (!defaults) return sections
  return new Map(Array.from(sections, ([name, section]) => [name, mergeSections(defaults, section)]))
}

/** A block of nested settings is replaced as a whole. */
export function mergeSections(base: Section | undefined, overrides: Section | undefined): Section {
  const kept = [...(base?.settings ?? [])].filter(
    ([key]) => !overrides?.settings.has(key.replace(/\..*/, '')),
  )
  return {
    settings: new Map([...kept, ...(overrides?.settings ?? [])]),
    problem: base?.problem ?? overrides?.problem,
  }
}

/** Splits text into words as a POSIX shell does, but expands nothing. */
export function splitWords(text: string): string[] {
  const words = text.match(/(?:[^\s'"\\]|\\.|'[^']*'|"(?:[^"\\]|\\.)*")+/g) ?? []
  return words.map((word) =>
    word.replace(
      /\\(.)|'([^']*)'|"((?:[^"\\]|\\.)*)"/g,
      (_, escaped?: string, single?: string, double: string = '') =>
        escaped ?? single ?? double.replace(/\\(["\\])/g, '$1'),
    ),
  )
}
