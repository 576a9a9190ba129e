package tap

import (
	"strings"
)

// A Code says why a request was rejected, for a program to act on. It extends
// TAP's Reject, which has only a reason in words.
type Code string

// The codes. A peer may send others.
const (
	CodeOverPerTransactionLimit   Code = "over_per_transaction_limit"
	CodeOverDailyLimit            Code = "over_daily_limit"
	CodeOverWeeklyLimit           Code = "over_weekly_limit"
	CodeOverMonthlyLimit          Code = "over_monthly_limit"
	CodeOverYearlyLimit           Code = "over_yearly_limit"
	CodePurposeNotAllowed         Code = "purpose_not_allowed"
	CodePurposeRequired           Code = "purpose_required"
	CodeCategoryPurposeNotAllowed Code = "category_purpose_not_allowed"
	CodeOriginatorNotAllowed      Code = "originator_not_allowed"
	CodeBeneficiaryNotAllowed     Code = "beneficiary_not_allowed"
	CodeAssetNotAllowed           Code = "asset_not_allowed"
	CodeAddressNotAllowed         Code = "address_not_allowed"
	CodePriceExpired              Code = "price_expired"
	CodeConnectionUnknown         Code = "connection_unknown"
	CodeConnectionNotAuthorized   Code = "connection_not_authorized"
	CodeConnectionPaused          Code = "connection_paused"
	CodeInvalidRequest            Code = "invalid_request"
	CodeRejectedByOperator        Code = "rejected_by_operator"
	CodeRejectedByCustomer        Code = "rejected_by_customer"
	// CodeRejectedByAgent is for a Reject by a third agent of the thread that gave no code.
	CodeRejectedByAgent Code = "rejected_by_agent"
	// CodeRejectedByPeer is for a Reject by the peer that gave no code.
	CodeRejectedByPeer Code = "rejected_by_peer"
	// These are for the limits that a customer has across all their connections.
	CodeOverCustomerPerTransactionLimit Code = "over_customer_per_transaction_limit"
	CodeOverCustomerDailyLimit          Code = "over_customer_daily_limit"
	CodeOverCustomerWeeklyLimit         Code = "over_customer_weekly_limit"
	CodeOverCustomerMonthlyLimit        Code = "over_customer_monthly_limit"
	CodeOverCustomerYearlyLimit         Code = "over_customer_yearly_limit"
	// CodeExpired rejects a request that expired before it was decided.
	CodeExpired Code = "expired"
)

// checkCodes are the codes of failed checks, by [Check.Name].
var checkCodes = map[string]Code{
	"per-transaction limit": CodeOverPerTransactionLimit,
	"daily limit":           CodeOverDailyLimit,
	"weekly limit":          CodeOverWeeklyLimit,
	"monthly limit":         CodeOverMonthlyLimit,
	"yearly limit":          CodeOverYearlyLimit,
	"purpose":               CodePurposeNotAllowed,
	"category purpose":      CodeCategoryPurposeNotAllowed,
	"originator":            CodeOriginatorNotAllowed,
	"beneficiary":           CodeBeneficiaryNotAllowed,
	"asset":                 CodeAssetNotAllowed,
	"settlement address":    CodeAddressNotAllowed,
	"price":                 CodePriceExpired,
	"connection":            CodeConnectionNotAuthorized,
	"pause":                 CodeConnectionPaused,

	"customer's per-transaction limit": CodeOverCustomerPerTransactionLimit,
	"customer's daily limit":           CodeOverCustomerDailyLimit,
	"customer's weekly limit":          CodeOverCustomerWeeklyLimit,
	"customer's monthly limit":         CodeOverCustomerMonthlyLimit,
	"customer's yearly limit":          CodeOverCustomerYearlyLimit,
}

// Code returns the code of the first check that failed, or "".
func (c Checks) Code() Code {
	for _, check := range c {
		switch {
		case check.Passed:
		case check.Detail == purposeRequired:
			return CodePurposeRequired
		default:
			return checkCodes[check.Name]
		}
	}
	return ""
}

// ParseCode returns text as a code, or "" unless it is a short word.
func ParseCode(text string) Code {
	const letters = "abcdefghijklmnopqrstuvwxyz" + upperCase + "0123456789_-."
	if len(text) > 80 || strings.Trim(text, letters) != "" {
		return ""
	}
	return Code(text)
}

// UnmarshalJSON reads a code. Another implementation may use the member in its
// own way, so whatever else is there is read as no code.
func (c *Code) UnmarshalJSON(data []byte) error {
	*c = ParseCode(textOf(data))
	return nil
}
