# A bucket, and a user for each host, the auditor and the admin. The account and the region are those of your AWS settings.

terraform {
  required_providers {
    aws = {
      source = "hashicorp/aws"
    }
  }
}

variable "hosts" {
  type    = set(string)
  default = ["web-1"]
}

variable "days" {
  description = "How long trails are locked. Nobody can shorten that afterwards, so try it with 1."
  type        = number
}

variable "other_tiers" {
  description = "The values that `days` has had before."
  type        = set(number)
  default     = []
}

data "aws_caller_identity" "this" {}

data "aws_region" "this" {}

module "audit" {
  source = "./.."

  bucket        = "audit-${data.aws_caller_identity.this.account_id}-${data.aws_region.this.region}-an"
  hosts         = var.hosts
  audit_days    = var.days
  evidence_days = var.days
  other_tiers   = var.other_tiers
}

# Their keys are made by hand, so that no secret is in the state.
resource "aws_iam_user" "this" {
  for_each = module.audit.policy_arns

  name = "praxis-worm-${each.key}"
}

resource "aws_iam_user_policy_attachment" "this" {
  for_each = module.audit.policy_arns

  user       = aws_iam_user.this[each.key].name
  policy_arn = each.value
}

output "settings" {
  value = module.audit.settings
}

output "host_settings" {
  value = module.audit.host_settings
}
