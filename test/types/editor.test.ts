// What a user sees in an editor: hover text, type errors and completions.
import ts from 'typescript'
import { describe, expect, test } from 'vitest'
import { completionsAt, DECLARATIONS, errorsIn, getProgram, hoverAt } from './language-service.js'

const namesAt = (code) => completionsAt(code).map(({ name }) => name)

describe('hover text', () => {
  test('every export, and every member and overload that it leads to, has a description', () => {
    const descriptions = collectDescriptions()
    const names = descriptions.map(({ name }) => name)
    // These show that the search reaches nested and inherited members.
    expect(names).toEqual(
      expect.arrayContaining([
        'username',
        'sessionToken',
        'ca',
        'transferred',
        'landsAt',
        'storeCode',
        'pid',
      ]),
    )
    expect(descriptions.filter(({ text }) => text.split(' ').length < 3)).toEqual([])
  })

  test.each([
    ["op‸en('a')", /for reading/],
    ["op‸en('a', 'w', { atomic: true }, () => {})", /calls `block`/],
    ["open('a', { maxRe‸directs: 1 })", /number of redirects/],
    ["open('a', 'w', { tls: { rejectUn‸authorized: false } })", /certificate/],
    ["copy('a', 'b', { auth: { user‸name: 'a', password: 'b' } })", /user name/],
    ["open('a').read‸Lines()", /lines/],
    ["open('a', 'w').pu‸ts()", /as a line/],
    ["open('a').last‸Lines(1)", /last `count`/],
    ["open('a').json‸Lines()", /NDJSON/],
    ["open('a').thr‸ough(new TextEncoderStream())", /transform stream/],
    ["open('a', (reader) => reader.read‸At(0, 1))", /without moving the position/],
    ["open('ftp://a/b', (reader) => reader.sta‸tus)", /status code/],
  ])('%s is described', (code, description) => {
    expect(hoverAt(code)).toMatch(description)
  })

  test.each([
    'compression: VALUE',
    'invalid: VALUE',
    'newline: VALUE',
    'stderr: VALUE',
    'tls: { minVersion: VALUE }',
    'tls: { maxVersion: VALUE }',
  ])('{ %s } lists every value', (option) => {
    const values = namesAt(`open('a', { ${option.replace('VALUE', "'‸'")} })`)
    const text = hoverAt(`createOpen({ ${option.replace(': VALUE', '‸: undefined')} })`)
    expect(values).not.toEqual([])
    expect(values.filter((value) => !text.includes(`'${value}'`))).toEqual([])
  })
})

describe.each([
  "open('a', OPTIONS)",
  "open('a', OPTIONS).text()",
  "open('a', OPTIONS, (reader) => reader.gets())",
  "open('a', 'w', OPTIONS)",
  "open('a', 'w', OPTIONS).puts('a')",
  "open('a', 'a', OPTIONS).then((out) => out.puts('a'))",
  "open('a', 'r', OPTIONS).eachLine((line) => line.length)",
  "open('a', 'r+', OPTIONS).then((handle) => handle.truncate())",
  "open('a', 'wb', OPTIONS, (out) => out.puts())",
  "open('a', undefined, OPTIONS)",
  '(spec: string, mode?: OpenMode) => open(spec, mode, OPTIONS)',
  "createOpen()(new URL('https://a/'), OPTIONS)",
  "copy('a', 'b', OPTIONS)",
  "run('|a', OPTIONS)",
  'createOpen(OPTIONS)',
])('the type error in %s', (call) => {
  function onlyError(options) {
    const errors = errorsIn(call.replace('OPTIONS', options))
    expect(errors).toHaveLength(1)
    expect(errors[0].message).not.toContain('Mode')
    expect(errors[0].message.length).toBeLessThan(260)
    return errors[0]
  }

  test.each([
    ['{ atomc: true }', 'atomc', 'atomic'],
    ["{ allow: ['https'], retries: 1, timout: 5 }", 'timout', 'timeout'],
    ["{ s3: { regon: 'a' } }", 'regon', 'region'],
  ])('names the misspelled option in %s', (options, typo, intended) => {
    const { message, underlined } = onlyError(options)
    expect(underlined).toBe(typo)
    expect(message).toContain(`'${typo}' does not exist`)
    expect(message).toContain(`Did you mean to write '${intended}'?`)
  })

  test.each([
    ["{ compression: 'zip' }", 'compression', 'Compression'],
    ["{ bom: true, retries: '3' }", 'retries', 'number'],
    ["{ atomic: 'yes' }", 'atomic', 'boolean'],
    ['{ s3: { region: 1 } }', 'region', 'string'],
  ])('names the option with the wrong value in %s', (options, name, expectedType) => {
    const { message, underlined } = onlyError(options)
    expect(underlined).toBe(name)
    expect(message).toContain(`"${name}", ${expectedType}`)
  })
})

test.each([
  'OPTION',
  'tls: { OPTION }',
  's3: { OPTION }',
  'gcs: { OPTION }',
  'azure: { OPTION }',
  'ssh: { OPTION }',
])('every option in { %s } is named in the error for a wrong value', (template) => {
  const callWith = (option) => `createOpen({ ${template.replace('OPTION', option)} })`
  // The json option accepts any value.
  const names = completionsAt(callWith('‸'))
    .map(({ name }) => name)
    .filter((name) => name !== 'json')
  expect(names).not.toEqual([])
  const errors = errorsIn(names.map((name) => callWith(`${name}: null`)).join('\n'))
  expect(errors.map(({ message }) => message)).toEqual(
    names.map((name) => expect.stringContaining(`"${name}"`)),
  )
})

test.each(["open('a', { enc‸ }, (reader) => reader.gets())", "open('a', 'w', { enc‸ }).puts()"])(
  '%s suggests options while one is half typed',
  (code) => {
    expect(namesAt(code)).toContain('encoding')
  },
)

describe('modes', () => {
  const USUAL_MODES = ['r', 'w', 'a', 'wx', 'ax', 'r+', 'w+', 'a+', 'wx+', 'ax+']

  test.each([
    "open('a', '‸')",
    "open('a', 'w‸')",
    "open('a', '‸', {})",
    "open('a', '‸', (handle) => {})",
    "open('a', '‸', {}, (handle) => {})",
    "(spec: string) => open(spec, '‸', {}, (handle) => {})",
  ])('%s suggests only the usual modes', (code) => {
    const names = completionsAt(code).map(({ name }) => name)
    expect(names.sort()).toEqual(USUAL_MODES.toSorted())
  })

  test('options are still suggested where a mode could be', () => {
    expect(completionsAt("open('a', { ‸ })").map(({ name }) => name)).toContain('encoding')
    expect(completionsAt("open('a', { compression: '‸' })").map(({ name }) => name)).toContain('gzip')
  })

  test('all 44 spellings compile, and give the handle of their usual mode', () => {
    const spellings = completionsAt("const mode: OpenMode = '‸'").map(({ name }) => name)
    expect(spellings).toHaveLength(44)
    const checks = spellings.flatMap((mode) =>
      ['', ', {}', ', (handle) => handle', ', {}, (handle) => handle'].map(
        (rest) => `same(open('a', '${mode}'${rest}), open('a', '${mode.replace(/[bt]/, '')}'${rest})).yes`,
      ),
    )
    const same = `declare function same<A, B>(a: A, b: B):
      (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? { yes: true } : {}`
    expect(errorsIn([same, ...checks].join('\n'))).toEqual([])
    expect(errorsIn(`${same}\nsame(open('a', 'rb'), open('a', 'w')).yes`)).toHaveLength(1)
  })

  test.each([
    "open('a', 'rw')",
    "open('a', 'rw', {})",
    "open('a', 'rw', () => {})",
    "open('a', 'rw', {}, () => {})",
  ])('%s is an error about the mode', (code) => {
    expect(errorsIn(code)).toMatchObject([{ underlined: "'rw'", message: expect.stringContaining('Mode') }])
  })
})

/** Follows the types of all exports, and returns the hover description of each member and signature on the way. */
function collectDescriptions() {
  const program = getProgram()
  const checker = program.getTypeChecker()
  const declarations = program.getSourceFile(DECLARATIONS)
  const descriptions = []
  const visited = new Set()
  const isOurs = (node) => node?.getSourceFile() === declarations

  function record(name, symbolOrSignature) {
    descriptions.push({
      name,
      text: ts.displayPartsToString(symbolOrSignature.getDocumentationComment(checker)),
    })
  }

  function visitType(type) {
    if (visited.has(type)) return
    visited.add(type)
    if (type.isUnionOrIntersection()) return type.types.forEach(visitType)
    if (type.flags & ts.TypeFlags.Instantiable) {
      return visitType(checker.getBaseConstraintOfType(type) ?? type)
    }
    if (!(type.flags & ts.TypeFlags.Object)) return
    if (type.objectFlags & ts.ObjectFlags.Reference) checker.getTypeArguments(type).forEach(visitType)

    for (const property of type.getProperties()) {
      if (!property.declarations?.some(isOurs)) continue
      record(property.name, property)
      visitType(checker.getTypeOfSymbol(property))
    }
    for (const signature of [...type.getCallSignatures(), ...type.getConstructSignatures()]) {
      if (!isOurs(signature.declaration)) continue
      // The type of a callback is described by the option or parameter that takes it.
      if (!ts.isFunctionTypeNode(signature.declaration)) {
        record(checker.signatureToString(signature), signature)
      }
      for (const parameter of signature.parameters) visitType(checker.getTypeOfSymbol(parameter))
      visitType(signature.getReturnType())
    }
  }

  for (const alias of checker.getExportsOfModule(checker.getSymbolAtLocation(declarations))) {
    const symbol = checker.getAliasedSymbol(alias)
    record(alias.name, symbol)
    visitType(checker.getTypeOfSymbol(symbol))
    visitType(checker.getDeclaredTypeOfSymbol(symbol))
  }
  return descriptions
}
