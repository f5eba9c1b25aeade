// Turns the `//=>` comments of a sample into assertions. The functions that they call are in preload.js.
import { transformSync } from 'esbuild'
import ts from 'typescript'

// This also matches a comment that is misspelled or misplaced, so that it is reported as unchecked.
export const RESULT_COMMENT = /\/\/\s*=>/

/** The numbers of the lines that state a result. */
export function resultLines(code) {
  return code.split('\n').flatMap((line, index) => (RESULT_COMMENT.test(line) ? [index + 1] : []))
}

/** Returns JavaScript that checks each top-level statement against the `//=>` line directly below it. */
export function instrument(code) {
  const source = ts.createSourceFile('sample.ts', code, ts.ScriptTarget.Latest, true)
  const lines = code.split('\n')
  const statements = source.statements.map((statement) => {
    const nextLine = source.getLineAndCharacterOfPosition(statement.end).line + 1
    const expected = /^\/\/=> (.+)/.exec(lines[nextLine])?.[1]
    return expected ? withAssertion(statement, expected, nextLine + 1) : statement.getText()
  })
  return transformSync(statements.join(';\n'), { loader: 'ts', target: 'node20' }).code
}

function withAssertion(statement, expected, line) {
  const text = statement.getText()
  const errorCode = /^throws (\w+)$/.exec(expected)?.[1]
  if (errorCode) return `await assertSampleThrows(${line}, async () => { ${text} }, '${errorCode}')`

  const assertion = (actual) => `assertSampleResult(${line}, (${actual.getText()}), (${expected}))`
  if (ts.isVariableStatement(statement)) {
    const { name } = statement.declarationList.declarations.at(-1)
    return `${text};\n${assertion(name)}`
  }
  if (ts.isExpressionStatement(statement)) {
    return assertion(loggedValue(statement.expression) ?? statement.expression)
  }
  return text
}

/** The argument of `console.log(value)`. */
function loggedValue(node) {
  const isLog = ts.isCallExpression(node) && node.expression.getText() === 'console.log'
  return isLog && node.arguments.length === 1 ? node.arguments[0] : undefined
}
