variable "bucket" {
  description = "The bucket's name. One of the form NAME-ACCOUNT-REGION-an is account-regional, and nobody else can take it."
  type        = string

  validation {
    condition     = can(regex("^[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]$", var.bucket))
    error_message = "Give 3 to 63 lower-case letters, digits, dots and hyphens, without s3://."
  }
}

variable "prefix" {
  description = "The folder in the bucket, or \"\" for none. It is part of every key, so never change it."
  type        = string
  default     = "praxis"
  nullable    = false

  validation {
    condition     = can(regex("^[A-Za-z0-9._=/-]{0,200}$", var.prefix)) && !can(regex("(^|/)\\.\\.?(/|$)", var.prefix))
    error_message = "Use up to 200 ASCII letters, digits, dots, hyphens, underscores and slashes."
  }
}

variable "hosts" {
  description = "The source name of each host that archives. Each gets a policy that reaches this source alone."
  type        = set(string)

  validation {
    condition     = alltrue([for host in var.hosts : can(regex("^[A-Za-z0-9][A-Za-z0-9._-]*$", host))])
    error_message = "A source has ASCII letters, digits, dots, hyphens and underscores, and starts with a letter or digit."
  }
}

variable "audit_days" {
  description = "PRAXIS_AUDIT_RETENTION_DAYS: how long the audit log is kept. 0 is for ever."
  type        = number
  default     = 365
  nullable    = false

  validation {
    condition     = can(regex("^[0-9]+$", var.audit_days)) && var.audit_days <= var.max_days
    error_message = "Give a whole number of days from 0 to max_days. A lock cannot be undone, so raise max_days only if you mean it."
  }
}

variable "evidence_days" {
  description = "PRAXIS_EVIDENCE_RETENTION_DAYS: how long the evidence and the anchor are kept. 0 is for ever."
  type        = number
  default     = 365
  nullable    = false

  validation {
    condition     = can(regex("^[0-9]+$", var.evidence_days)) && var.evidence_days <= var.max_days
    error_message = "Give a whole number of days from 0 to max_days. A lock cannot be undone, so raise max_days only if you mean it."
  }
}

variable "other_tiers" {
  description = "The days of every other class that holds data, such as a tier that you have since changed. Each keeps its expiry rules."
  type        = set(number)
  default     = []
  nullable    = false

  validation {
    condition     = alltrue([for days in var.other_tiers : can(regex("^[0-9]+$", days)) && days <= 36500])
    error_message = "Give whole numbers of days, up to 36500."
  }
}

variable "max_days" {
  description = "PRAXIS_WORM_MAX_DAYS: the ceiling on any tier, which each host's policy enforces."
  type        = number
  default     = 3660
  nullable    = false

  validation {
    condition     = can(regex("^[1-9][0-9]*$", var.max_days)) && var.max_days <= 36500
    error_message = "Give a whole number of days from 1 to 36500."
  }
}

variable "kms_key_arn" {
  description = "A KMS key of your own to encrypt with. Deleting that key defeats every lock. Without one, S3 uses its own keys."
  type        = string
  default     = null

  validation {
    condition     = var.kms_key_arn == null || can(regex("^arn:[a-z-]+:kms:[a-z0-9-]+:[0-9]{12}:key/[A-Za-z0-9-]+$", var.kms_key_arn))
    error_message = "Give the key's ARN. An alias or an id would name another key in another account."
  }
}

variable "external_auditors" {
  description = "The ARNs of roles or users in other accounts that may read the archive."
  type        = list(string)
  default     = []
  nullable    = false

  validation {
    condition     = alltrue([for arn in var.external_auditors : can(regex("^arn:[a-z-]+:iam::[0-9]{12}:(root|(role|user)/[^*? ]+)$", arn))])
    error_message = "Give ARNs such as arn:aws:iam::444455556666:role/auditor."
  }
}

variable "account_id" {
  description = "The account that owns the bucket. By default it is the provider's."
  type        = string
  default     = null

  validation {
    condition     = var.account_id == null || can(regex("^[0-9]{12}$", var.account_id))
    error_message = "Give the account's 12 digits, in quotes."
  }
}

variable "create_iam_policies" {
  description = "Whether to create the IAM policies. Without them, take their text from the output `policies`."
  type        = bool
  default     = true
  nullable    = false
}
