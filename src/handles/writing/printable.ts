// Converts the arguments of `print` and `puts` to text. An error is returned instead of thrown, because a call that
// is not awaited must not throw. close() reports the error.
import { invalidArgument } from '../../errors.js'
import { show } from '../../spec/describe.js'

export function printText(texts: readonly unknown[]): string | TypeError {
  let joined = ''
  for (const text of texts) {
    if (!isPrintable(text)) return notPrintableError('print', text)
    joined += String(text)
  }
  return joined
}

export function putsText(lines: readonly unknown[], newline: string): string | TypeError {
  if (lines.length === 0) return newline
  let joined = ''
  for (const line of lines.flat(Infinity)) {
    if (!isPrintable(line)) return notPrintableError('puts', line)
    joined += withNewline(String(line), newline)
  }
  return joined
}

export function withNewline(line: string, newline: string): string {
  return line.endsWith('\n') ? line : line + newline
}

function isPrintable(value: unknown): value is string | number | bigint | boolean {
  const type = typeof value
  return type === 'string' || type === 'number' || type === 'bigint' || type === 'boolean'
}

function notPrintableError(method: string, value: unknown): TypeError {
  return invalidArgument(
    `${method}() takes strings and numbers, got ${show(value)}. Use write() for bytes, and JSON.stringify() for objects.`,
  )
}
