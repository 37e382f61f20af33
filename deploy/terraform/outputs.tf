locals {
  settings = join("\n", compact([
    "PRAXIS_WORM_STORE=${trimsuffix("s3://${aws_s3_bucket.this.bucket}/${local.prefix}", "/")}",
    "PRAXIS_WORM_BUCKET_OWNER=${local.account_id}",
    "AWS_REGION=${data.aws_region.this.region}",
    "PRAXIS_AUDIT_RETENTION_DAYS=${var.audit_days}",
    "PRAXIS_EVIDENCE_RETENTION_DAYS=${var.evidence_days}",
    "PRAXIS_WORM_MAX_DAYS=${var.max_days}",
    var.kms_key_arn == null ? "" : "PRAXIS_WORM_KMS_KEY_ID=${var.kms_key_arn}",
  ]))
}

output "settings" {
  description = "An environment file for the auditor and the admin, without credentials."
  value       = "${local.settings}\n"
}

output "host_settings" {
  description = "For each host, its store.env without credentials."
  value       = { for host in var.hosts : host => "${local.settings}\nPRAXIS_WORM_SOURCE=${host}\n" }
}

output "policy_arns" {
  description = "The IAM policies to attach, by name: admin, auditor, and host-NAME for each host."
  value       = { for name, policy in aws_iam_policy.this : name => policy.arn }
}

output "policies" {
  description = "The text of those policies."
  value       = local.policies
}

output "bucket_arn" {
  description = "The bucket's ARN."
  value       = aws_s3_bucket.this.arn
}
