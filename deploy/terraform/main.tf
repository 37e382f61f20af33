# A bucket for praxis-worm. ../../docs/aws.md has the steps.

terraform {
  required_version = ">= 1.9"

  required_providers {
    aws = {
      source  = "hashicorp/aws"
      version = "~> 6.46"
    }
  }
}

data "aws_partition" "this" {}

data "aws_region" "this" {}

data "aws_caller_identity" "this" {
  count = var.account_id == null ? 1 : 0
}

locals {
  account_id = coalesce(var.account_id, one(data.aws_caller_identity.this[*].account_id))
  prefix     = join("", [for folder in compact(split("/", var.prefix)) : "${folder}/"])

  # The days after which each folder expires. An indefinite tier, 0, has no rule.
  classes = {
    for days in setunion([var.audit_days, var.evidence_days], var.other_tiers) : "${local.prefix}${days}d/" => days if days > 0
  }
  expiring = merge(local.classes, { "${local.prefix}_probe/" = 1 })
}

resource "aws_s3_bucket" "this" {
  bucket              = var.bucket
  bucket_namespace    = can(regex("-[0-9]{12}-[a-z0-9-]+-an$", var.bucket)) ? "account-regional" : null
  object_lock_enabled = true

  lifecycle {
    prevent_destroy = true
  }
}

resource "aws_s3_bucket_public_access_block" "this" {
  bucket                  = aws_s3_bucket.this.id
  block_public_acls       = true
  block_public_policy     = true
  ignore_public_acls      = true
  restrict_public_buckets = true
}

resource "aws_s3_bucket_ownership_controls" "this" {
  bucket = aws_s3_bucket.this.id

  rule {
    object_ownership = "BucketOwnerEnforced"
  }
}

resource "aws_s3_bucket_server_side_encryption_configuration" "this" {
  bucket = aws_s3_bucket.this.id

  rule {
    bucket_key_enabled = var.kms_key_arn != null

    apply_server_side_encryption_by_default {
      sse_algorithm     = var.kms_key_arn == null ? "AES256" : "aws:kms"
      kms_master_key_id = var.kms_key_arn
    }
  }
}

resource "aws_s3_bucket_policy" "this" {
  bucket = aws_s3_bucket.this.id
  policy = local.bucket_policy

  # S3 can refuse these two changes when they come at once.
  depends_on = [aws_s3_bucket_public_access_block.this]
}

# A class holds data long after its tier has changed, and without its rules that data would stay for ever. A listing
# cannot tell, since it leaves out locked versions under delete markers. So the state remembers each class, and a plan
# that drops one fails with this resource's name.
resource "terraform_data" "add_the_old_tier_to_other_tiers" {
  for_each = local.classes

  lifecycle {
    prevent_destroy = true
  }
}

# The same rules as `praxis-worm init --print-rules --offline` prints.
resource "aws_s3_bucket_lifecycle_configuration" "this" {
  bucket = aws_s3_bucket.this.id

  dynamic "rule" {
    for_each = local.expiring

    content {
      id     = "praxis-worm expire ${rule.key}"
      status = "Enabled"

      filter {
        prefix = rule.key
      }
      expiration {
        days = rule.value
      }
      noncurrent_version_expiration {
        noncurrent_days = 1
      }
      abort_incomplete_multipart_upload {
        days_after_initiation = 7
      }
    }
  }

  # AWS refuses to clear delete markers in a rule that has days.
  dynamic "rule" {
    for_each = local.expiring

    content {
      id     = "praxis-worm markers ${rule.key}"
      status = "Enabled"

      filter {
        prefix = rule.key
      }
      expiration {
        expired_object_delete_marker = true
      }
    }
  }

  depends_on = [terraform_data.add_the_old_tier_to_other_tiers]
}

resource "aws_iam_policy" "this" {
  for_each = { for name, policy in local.policies : name => policy if var.create_iam_policies }

  name   = "${var.bucket}-${each.key}"
  policy = each.value

  lifecycle {
    precondition {
      condition     = length(each.value) <= 6144
      error_message = "The policy ${each.key} is over IAM's limit of 6,144 characters. Shorten the prefix or the host's name."
    }
  }
}

# An IAM policy in another account cannot open our key by itself.
resource "aws_kms_grant" "external_auditor" {
  for_each = toset([for arn in var.external_auditors : arn if var.kms_key_arn != null])

  key_id            = var.kms_key_arn
  grantee_principal = each.key
  operations        = ["Decrypt"]
}
