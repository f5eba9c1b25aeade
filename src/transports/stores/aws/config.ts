// Finds AWS settings in the environment and the shared config files, with the precedence of the AWS CLI, version 2.
import { readFileSync } from 'node:fs'
import { invalidArgument, OpenError } from '../../../errors.js'
import { show } from '../../../spec/describe.js'
import { assertNoProblem, expandPath, readIfAccessible, settingsOf, type Settings } from '../config/files.js'
import { mergeSections, parseIni, splitWords, type Section } from '../config/ini.js'
import { variablesMatching } from '../sdks.js'

export class AwsConfig {
  readonly profileName: string
  /** The settings of the active profile. */
  readonly profile: Settings
  readonly #text: string
  readonly #configFile: Map<string, Section>
  readonly #credentialsFile: Map<string, Section>
  readonly #fileProblem: string | undefined
  #fingerprint: string | undefined

  constructor() {
    const { env } = process
    // For the CLI, an empty variable means that there is no file.
    const configPath = expandPath(env.AWS_CONFIG_FILE ?? '~/.aws/config')
    const credentialsPath = expandPath(env.AWS_SHARED_CREDENTIALS_FILE ?? '~/.aws/credentials')
    const configText = readIfAccessible(configPath)
    const credentialsText = readIfAccessible(credentialsPath)
    const configFile = parseIni(configText, configPath)
    const credentialsFile = parseIni(credentialsText, credentialsPath)
    this.#configFile = normalizeNames(configFile.sections)
    this.#credentialsFile = credentialsFile.sections
    this.#fileProblem = configFile.problem ?? credentialsFile.problem
    this.profileName = env.AWS_PROFILE || env.AWS_DEFAULT_PROFILE || 'default'
    this.profile = this.#profileSection(this.profileName)?.settings ?? new Map()
    this.#text = configText + credentialsText
  }

  /** Differs from that of an earlier config if a file or a variable that can affect the credentials has changed. */
  get fingerprint(): string {
    this.#fingerprint ??= JSON.stringify([
      this.#text,
      botoPaths().map(expandPath).map(readIfAccessible),
      // A program can read any variable.
      variablesMatching(/^\s*credential_process/im.test(this.#text) ? /./ : /^(AWS|BOTO)_/),
    ])
    return this.#fingerprint
  }

  /** A misspelled profile must not fall back to Amazon's endpoint, or to other credentials. */
  assertProfileExists(): void {
    if (this.profileName === 'default' || this.#profileSection(this.profileName)) return
    const variable = process.env.AWS_PROFILE ? 'AWS_PROFILE' : 'AWS_DEFAULT_PROFILE'
    throw new OpenError(
      'ERR_NO_CREDENTIALS',
      `${variable} names the profile ${show(this.profileName)}, which does not exist. In the AWS config file, its heading must be [profile ${this.profileName}].`,
    )
  }

  assertProfileIsValid(): void {
    assertNoProblem(this.#fileProblem ?? this.#profileSection(this.profileName)?.problem)
  }

  /** Whether the choice of a profile can change the endpoint. */
  get hasEndpoints(): boolean {
    return /endpoint_url/i.test(this.#text)
  }

  findProfile(name: string): Settings | undefined {
    const section = this.#profileSection(name)
    return section && settingsOf(section)
  }

  /** The part of a profile that is in the credentials file. */
  credentialsSection(name: string): Settings {
    return settingsOf(this.#credentialsFile.get(name))
  }

  /** A section of the config file, such as `sso-session work`. */
  configSection(heading: string): Settings {
    return settingsOf(this.#configFile.get(heading))
  }

  /** The variable `AWS_` plus the uppercase key, or else the profile's setting. */
  get(key: string): string | undefined {
    return process.env[`AWS_${key.toUpperCase()}`] || this.profile.get(key) || undefined
  }

  isEnabled(key: string): boolean {
    return isTrue(this.get(key))
  }

  get region(): string | undefined {
    return process.env.AWS_REGION || process.env.AWS_DEFAULT_REGION || this.profile.get('region') || undefined
  }

  /** The endpoint that replaces Amazon's for a service, if there is one. */
  endpointFor(service: 's3' | 'sts'): URL | undefined {
    if (this.isEnabled('ignore_configured_endpoint_urls')) return undefined
    const { env } = process
    const variable = [`AWS_ENDPOINT_URL_${service.toUpperCase()}`, 'AWS_ENDPOINT_URL'].find(
      (name) => env[name],
    )
    const endpoint = variable
      ? env[variable]
      : this.#servicesSection().get(`${service}.endpoint_url`) ||
        this.#pluginEndpoint(service) ||
        this.profile.get('endpoint_url')
    if (!endpoint) return undefined
    // The URL parser would join two lines.
    if (/^https?:\/\/.+$/i.test(endpoint.trimEnd()) && URL.canParse(endpoint)) return new URL(endpoint)
    throw invalidArgument(
      `${variable ?? 'endpoint_url in the AWS config file'} must be an http: or https: URL, on one line and without quotes.`,
    )
  }

  /** The certificates to trust for an endpoint, if they are configured. */
  tlsFor({ protocol }: URL): { ca: string } | undefined {
    const path = protocol === 'https:' ? this.get('ca_bundle') : undefined
    if (!path) return undefined
    try {
      return { ca: readFileSync(expandPath(path), 'latin1') }
    } catch (error) {
      // Node's own ENOENT would look as if the object were missing.
      throw invalidArgument(
        `Cannot read the file that AWS_CA_BUNDLE, or ca_bundle in the AWS profile, names: ${(error as Error).message}.`,
      )
    }
  }

  #profileSection(name: string): Section | undefined {
    const inConfig = this.#configFile.get(`profile ${name}`)
    const inCredentials = this.#credentialsFile.get(name)
    return (inConfig ?? inCredentials) && mergeSections(inConfig, inCredentials)
  }

  #servicesSection(): Settings {
    const name = this.profile.get('services')
    if (!name) return new Map()
    const settings = this.configSection(`services ${name}`)
    if (settings.size > 0) return settings
    throw invalidArgument(
      `The AWS profile ${show(this.profileName)} has "services = ${name}", but the config file has no section [services ${name}].`,
    )
  }

  /** Several vendors tell their users to install this plugin, which predates the `services` section. */
  #pluginEndpoint(service: string): string | undefined {
    const plugins = [...(this.#configFile.get('plugins')?.settings.values() ?? [])]
    return plugins.includes('awscli_plugin_endpoint')
      ? this.profile.get(`${service}.endpoint_url`)
      : undefined
  }
}

/** The files of boto 2, which the CLI still reads for keys. */
export function botoPaths(): string[] {
  const { BOTO_CONFIG } = process.env
  return BOTO_CONFIG === undefined ? ['/etc/boto.cfg', '~/.boto'] : [BOTO_CONFIG]
}

export function isTrue(value: string | undefined): boolean {
  return value?.toLowerCase() === 'true'
}

/** Removes quotes and extra spaces from the headings. `[default]` is short for `[profile default]`. */
function normalizeNames(sections: Map<string, Section>): Map<string, Section> {
  return new Map(
    Array.from(sections, ([heading, section]) => [
      heading === 'default' ? 'profile default' : splitWords(heading).join(' '),
      section,
    ]),
  )
}
