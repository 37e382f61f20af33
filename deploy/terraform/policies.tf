# The same policies as `praxis-worm init --print-policy` prints for AWS. src/store/s3/policy.rs gives the reason for
# each statement, and .ci/terraform compares the two.

locals {
  bucket_arn = "arn:${data.aws_partition.this.partition}:s3:::${var.bucket}"
  root       = "${local.bucket_arn}/${local.prefix}"

  read  = ["s3:GetObject", "s3:GetObjectLegalHold", "s3:GetObjectRetention", "s3:GetObjectVersion"]
  write = ["s3:AbortMultipartUpload", "s3:PutObject", "s3:PutObjectRetention"]
  hold  = ["s3:PutObjectLegalHold"]

  on_bucket  = { Effect = "Allow", Resource = [local.bucket_arn] }
  on_objects = { Effect = "Allow", Resource = ["${local.root}*"] }
  never      = { Effect = "Deny", Resource = ["${local.root}*"] }

  read_bucket = merge(local.on_bucket, {
    Sid = "ReadBucket"
    Action = [
      "s3:GetBucketObjectLockConfiguration", "s3:GetBucketVersioning", "s3:GetLifecycleConfiguration",
      "s3:ListBucket", "s3:ListBucketVersions",
    ]
  })
  list_uploads = merge(local.on_bucket, { Sid = "ListUploads", Action = ["s3:ListBucketMultipartUploads"] })
  reading = [
    local.read_bucket,
    merge(local.on_objects, { Sid = "ReadObjects", Action = local.read }),
    merge(local.on_bucket, { Sid = "ReadSettings", Action = ["s3:Get*"] }),
  ]

  keys        = [for arn in [var.kms_key_arn] : { Sid = "UseKey", Effect = "Allow", Resource = [arn] } if arn != null]
  key_to_read = [for key in local.keys : merge(key, { Action = ["kms:Decrypt"] })]
  key_to_write = [
    for key in local.keys : merge(key, { Action = ["kms:Decrypt", "kms:GenerateDataKey"] })
  ]

  admin = concat(local.reading, [
    local.list_uploads,
    merge(local.on_objects, { Sid = "WriteObjects", Action = local.write }),
    merge(local.on_bucket, {
      Sid = "SetUpBucket"
      Action = [
        "s3:CreateBucket", "s3:PutBucketObjectLockConfiguration", "s3:PutBucketVersioning", "s3:PutLifecycleConfiguration",
      ]
    }),
    merge(local.on_objects, { Sid = "PlaceAndLiftHolds", Action = local.hold }),
    {
      Sid      = "DeleteProbes"
      Effect   = "Allow"
      Action   = ["s3:DeleteObject", "s3:DeleteObjectVersion"]
      Resource = ["${local.root}_probe/*"]
    },
  ], local.key_to_write)

  # In a resource, * and ? both match a slash. So each class is named by its length, and the paths of that length that
  # lead into another source are denied.
  any_class = setproduct(["?d", "??d", "???d", "????d", "?????d", "indefinite"], ["", "_live/"])
  no_class  = setproduct(["*/d", "*/?d", "*/??d", "*/???d"], ["", "_live/"])

  hosts = {
    for host in var.hosts : "host-${host}" => concat([
      local.read_bucket,
      {
        Sid      = "ReadObjects"
        Effect   = "Allow"
        Action   = local.read
        Resource = [for folder in ["_matters/_all", "_matters/${host}", "_releases/${host}"] : "${local.root}${folder}/*"]
      },
      local.list_uploads,
      {
        Sid      = "KeepOwnSource"
        Effect   = "Allow"
        Action   = concat(local.read, local.write, local.hold)
        Resource = concat([for path in local.any_class : "${local.root}${join("/", path)}${host}/*"], ["${local.root}_probe/*"])
      },
      {
        Sid      = "NeverReachOtherSources"
        Effect   = "Deny"
        Action   = concat(local.read, local.write, local.hold)
        Resource = [for path in local.no_class : "${local.root}${join("/", path)}${host}/*"]
      },
    ], local.denials_for_hosts, local.key_to_write)
  }

  denials_for_hosts = [
    merge(local.never, {
      Sid       = "NeverLockBeyondCeiling"
      Action    = ["s3:PutObjectRetention"]
      Condition = { NumericGreaterThan = { "s3:object-lock-remaining-retention-days" = tostring(max(var.max_days, 365) + 10) } }
    }),
    merge(local.never, {
      Sid       = "NeverUseCustomerKeys"
      Action    = ["s3:PutObject"]
      Condition = { StringEquals = { "s3:x-amz-server-side-encryption-customer-algorithm" = "AES256" } }
    }),
    merge(local.never, {
      Sid       = "NeverLiftHolds"
      Action    = local.hold
      Condition = { StringEquals = { "s3:object-lock-legal-hold" = "OFF" } }
    }),
    merge(local.never, {
      Sid       = "NeverChangeHoldsUnseen"
      Action    = local.hold
      Condition = { Null = { "s3:object-lock-legal-hold" = "true" } }
    }),
    merge(local.never, {
      Sid    = "NeverDestroy"
      Action = ["s3:BypassGovernanceRetention", "s3:DeleteObject", "s3:DeleteObjectVersion"]
    }),
    merge(local.never, {
      Sid       = "NeverChangeEventHolds"
      Action    = ["s3:PutObject", "s3:PutObjectRetention"]
      Condition = { Null = { "s3:object-lock-event-hold" = "false" } }
    }),
  ]

  policies = {
    for name, statements in merge(local.hosts, { admin = local.admin, auditor = concat(local.reading, local.key_to_read) }) :
    name => jsonencode({ Version = "2012-10-17", Statement = statements })
  }

  bucket_policy = jsonencode({
    Version = "2012-10-17"
    Statement = concat([{
      Sid       = "DemandTls"
      Effect    = "Deny"
      Principal = "*"
      Action    = ["s3:*"]
      Resource  = [local.bucket_arn, "${local.bucket_arn}/*"]
      Condition = { Bool = { "aws:SecureTransport" = "false" } }
      }], [
      for statement in local.reading : merge(statement, { Principal = { AWS = var.external_auditors } })
      if length(var.external_auditors) > 0
    ])
  })
}
