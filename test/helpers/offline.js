/** With these variables, cloud SDKs use dummy credentials, read no real ones, and never contact a metadata server. */
export const OFFLINE = {
  AWS_ACCESS_KEY_ID: 'test-key',
  AWS_SECRET_ACCESS_KEY: 'test-secret',
  AWS_REGION: 'us-east-1',
  // Nothing listens on this port, so a test that forgets its endpoint fails without leaving this machine.
  AWS_ENDPOINT_URL: 'http://127.0.0.1:1',
  AWS_CONFIG_FILE: '/dev/null',
  AZURE_CONFIG_DIR: '/dev/null',
  AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
  AWS_EC2_METADATA_DISABLED: 'true',
  METADATA_SERVER_DETECTION: 'none',
  NO_GCE_CHECK: 'true',
  AZURE_TOKEN_CREDENTIALS: 'EnvironmentCredential',
}

/** Replaces all cloud settings in the environment with `OFFLINE`. */
export function goOffline() {
  for (const name of Object.keys(process.env)) {
    if (/^(AWS_|AZURE_|GOOGLE_|GCE_|CLOUDSDK_|IDENTITY_|MSI_|STORAGE_EMULATOR_HOST)/.test(name)) {
      delete process.env[name]
    }
  }
  Object.assign(process.env, OFFLINE)
}
