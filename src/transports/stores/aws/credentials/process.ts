// Gets credentials from a program that prints them as JSON: a profile's credential_process, or the AWS CLI.
import { isatty } from 'node:tty'
import { CommandError, toError } from '../../../../errors.js'
import { show } from '../../../../spec/describe.js'
import { isS3Credentials } from '../../../../spec/options/store-options.js'
import { unlessAborted } from '../../../../system/promises.js'
import { onWindows } from '../../../../system/runtime.js'
import { readAll } from '../../../../system/streams/source.js'
import { splitWords } from '../../config/ini.js'
import { CredentialProblem, type AwsCredentials, type CredentialSource } from './source.js'

type Command = { program: string; args: string[] } | { script: string; args: [] }

const QUOTED_TEXT = /\\.|'[^']*'|"(?:[^"\\]|\\.)*"/g
const SHELL_SYNTAX = /^\w+=|(^|\s)(~|`|\$\(|\|\|?\s|&&\s|\d?[<>])|;\s/
const LEADING_VARIABLE = /^(?:-[\w-]+=)?\$\{?(\w+)/
const MAX_STDERR_LENGTH = 300

/** The AWS CLI runs the command without a shell, and the SDKs run it with one. A command that is written for either works. */
export function processSource(commandLine: string, profileName: string): CredentialSource {
  const description = `The credential_process of the AWS profile ${show(profileName)}`
  const [program = '', ...args] = splitWords(commandLine)
  // The quoting rules of Windows are not those of splitWords().
  const needsShell = onWindows() || isWrittenForShell(commandLine)
  const command: Command = needsShell ? { script: commandLine, args: [] } : { program, args }
  return (signal) => runCredentialProgram(command, description, signal)
}

/** A special character inside a word, as in a password, is not taken as a sign of that. */
function isWrittenForShell(commandLine: string): boolean {
  const startsWithVariable = (word: string) => (LEADING_VARIABLE.exec(word)?.[1] ?? '') in process.env
  return (
    SHELL_SYNTAX.test(commandLine.replace(QUOTED_TEXT, '_')) ||
    splitWords(commandLine).some(startsWithVariable)
  )
}

export async function runCredentialProgram(
  command: Command,
  description: string,
  signal: AbortSignal,
): Promise<AwsCredentials> {
  const output = await readOutput(command, signal).catch((error: unknown) => {
    throw error instanceof CommandError
      ? new CredentialProblem(`${description} ${describeFailure(error)}.`)
      : error
  })
  const credentials = parseCredentials(output)
  if (credentials) return credentials
  // The output is not quoted, because it may contain a secret.
  throw new CredentialProblem(
    `${description} did not print JSON with Version 1, AccessKeyId and SecretAccessKey.`,
  )
}

/** The program may prompt at a terminal, but it must not consume data that is piped to the script. */
async function readOutput(command: Command, signal: AbortSignal): Promise<string> {
  const { startCommand } = await import('../../../command/command.js')
  const target = { kind: 'command' as const, name: 'credential_process', ...command }
  const channel = await startCommand(target, 'r', { stderr: 'capture', input: isatty(0) ? undefined : '' })
  try {
    const output = await unlessAborted(readAll(channel), signal)
    await unlessAborted(channel.close(), signal)
    return output.toString()
  } catch (error) {
    await channel.abort()
    throw error
  }
}

function describeFailure({ exitCode, signalCode, stderr = '', cause }: CommandError): string {
  if (cause) return `could not start: ${toError(cause).message}`
  const failure = signalCode ? `was killed by ${signalCode}` : `failed with exit code ${exitCode}`
  const output = stderr.trim().slice(-MAX_STDERR_LENGTH).replace(/\s+/g, ' ')
  return output ? `${failure}: "${output}"` : failure
}

function parseCredentials(output: string): AwsCredentials | undefined {
  try {
    const fields = JSON.parse(output.trim()) as Record<string, string | number | undefined>
    const credentials = {
      accessKeyId: fields.AccessKeyId,
      secretAccessKey: fields.SecretAccessKey,
      sessionToken: fields.SessionToken || undefined,
      expiration: fields.Expiration ? new Date(fields.Expiration) : undefined,
    }
    return fields.Version === 1 && isS3Credentials(credentials) ? credentials : undefined
  } catch {
    return undefined
  }
}
