import fc from 'fast-check'
import { expect, test } from 'vitest'
import { command, open, sh } from '../../src/index.js'

const specialText = fc.constantFrom(
  "'",
  '"',
  '$(echo x)',
  '`echo x`',
  '*',
  '\n',
  ' ',
  '\\',
  '$HOME',
  ';',
  '#',
  '~',
  '-n',
  '}',
  'é',
  '😀',
  'a',
)
const word = fc.array(specialText, { maxLength: 5 }).map((parts) => parts.join(''))
const argumentsOf = async (spec, options) =>
  (await open(spec, options).readLines({ separator: '\0' })).slice(1)

test.each([undefined, 'bash'])(
  'a value arrives as one unchanged argument, with any quotes around it (shell: %s)',
  async (shell) => {
    const property = fc.asyncProperty(word, fc.array(word, { maxLength: 3 }), async (one, many) => {
      const spec = sh`printf '%s\0' start ${one} "${one}" '${one}' "a ${one} b"'c ${one}' ${many} "${many}" '${many}' "$(printf '%s.' "${one}")"`
      const expected = [one, one, one, `a ${one} bc ${one}`, ...many, ...many, ...many, `${one}.`]
      expect(await argumentsOf(spec, { shell })).toEqual(expected)
      expect(await argumentsOf(command('printf', ['%s\\0', 'start', one, ...many]))).toEqual([one, ...many])
    })
    await fc.assert(property, { numRuns: 60 })
  },
)

test('a value is never parsed as shell syntax', async () => {
  await expect(open(sh`${'A=1'} true`, { stderr: 'ignore' }).text()).rejects.toMatchObject({ exitCode: 127 })
  expect(await open(sh`echo ${2}>/dev/stdout`).text()).toBe('2\n')
  expect(await open(sh`f() { echo ${'a'} $1; }; f b; echo $#`).text()).toBe('a b\n0\n')
  expect(
    await open(
      sh`echo $((1 << 2)) \${#HOME} x#${'a'} # it's
    echo ${'b'}`,
      { env: { HOME: 'abc' } },
    ).text(),
  ).toBe('4 3 x#a\nb\n')
})

test('brackets and >& are allowed in other parts of a template', async () => {
  expect(await open(sh`[ -n ${'a'} ] && echo 2>&1 x[0-9]${'b'} >&1 ${'c'}`).text()).toBe('x[0-9]b c\n')
})

test('an array of 20,000 values does not exceed the script size limit', async () => {
  const many = Array.from({ length: 20_000 }, (_, index) => `a ${index}`)
  expect((await argumentsOf(sh`printf '%s\0' ${'start'} "${many}" ${'end'}`)).join()).toBe(
    [...many, 'end'].join(),
  )
})

test('a backslash that JavaScript would drop reaches the shell', async () => {
  expect(await open(sh`printf 'a.b\naxb\n' | grep 'a\.b'`).text()).toBe('a.b\n')
})

test.each([
  ['backquotes', () => sh`echo \`echo ${'x'}\``],
  ['arithmetic', () => sh`echo $((${'x'} + 1))`],
  ['arithmetic', () => sh`(( ${'x'} ))`],
  ['[[', () => sh`[[ "${'x'}" -eq 1 ]]`],
  ['subscript', () => sh`a[${'x'}]=1`],
  ['${', () => sh`echo "\${A:-${'x'}}"`],
  ['subscript', () => sh`a[b[0]+${'x'}]=1`],
  ['subscript', () => sh`a=([${'x'}]=1)`],
  ['subscript', () => sh`echo "$a[${'x'}]"`],
  ['>&', () => sh`echo >& "a ${'x'}"`],
  ['NAME=', () => sh`X="${['a', 'b']}" true`],
  ['comment', () => sh`echo # ${'x'}`],
  ['here-document', () => sh`cat <<END\n${'x'}\nEND`],
  ["$'", () => sh`echo $'${'x'}'`],
  ['backslash', () => sh`echo \\${'x'}`],
  ['after a $', () => sh`echo $${'x'}`],
  ['case', () => sh`echo "$(case a in a) echo ${'x'};; esac)"`],
  ['undefined', () => sh`rm ${undefined}`],
  ['an object', () => sh`rm ${{}}`],
  ['NUL', () => sh`rm ${'a\0b'}`],
  ['template tag', () => sh('rm x')],
])('an invalid template throws a TypeError that mentions %s', (reason, build) => {
  expect(build).toThrow(TypeError)
  expect(build).toThrow(reason)
})

test('values are rejected if the shell is not a POSIX shell', async () => {
  await expect(open(sh`echo ${'x'}`, { shell: 'fish' })).rejects.toThrow(/POSIX shell/)
})

test('an error shows the command as you would type it', async () => {
  await expect(open(sh`false ${"it's"} "${'a b'}"`).text()).rejects.toMatchObject({
    command: `false 'it'\\''s' 'a b'`,
  })
})
