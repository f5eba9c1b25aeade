// What the sources of AWS credentials have in common.
import type { OpenOptions } from '../../../../spec/options/options.js'
import type { S3Credentials } from '../../../../spec/options/store-options.js'
import type { AwsConfig } from '../config.js'

export const INSTALL_CLI = 'Install version 2 of the AWS CLI, which anyopen then asks for the credentials.'

export interface AwsCredentials extends S3Credentials {
  expiration?: Date | undefined
}

export interface CredentialContext {
  config: AwsConfig
  options: OpenOptions
  /** The object's name, for messages. */
  name: string
}

/** Gets new credentials. If it fails, no other source is tried, because that would be another identity. */
export type CredentialSource = (signal: AbortSignal) => Promise<AwsCredentials>

/** Its message says why a source has no credentials, in whole sentences. It contains no secret. */
export class CredentialProblem extends Error {}

/** A problem that the AWS CLI may not have. Its message says what to install. */
export class NeedsCli extends CredentialProblem {}
