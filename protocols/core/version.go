package core

import (
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Types lists the message types of this package.
func Types() []string {
	return []string{
		TypeEmpty, TypePing, TypePingResponse, TypeQueries, TypeDisclose, TypeProblem, TypeBasicMessage,
		TypeStatusRequest, TypeStatus, TypeDeliveryRequest, TypeDelivery, TypeMessagesReceived, TypeLiveDelivery,
	}
}

// A typeURI is a message type in its parts, as in BASE/PROTOCOL/MAJOR.MINOR/NAME.
type typeURI struct {
	base, protocol string
	major, minor   int
	name           string
}

var (
	typePattern = regexp.MustCompile(`^(.*[?/&:;=])([\w.-]+)/(\d{1,6})\.(\d{1,6})(?:\.\d+)?/([\w.-]+)$`)
	punctuation = strings.NewReplacer("-", "", "_", "", ".", "")
)

func parseType(messageType string) (typeURI, bool) {
	if strings.Contains(path.Base(messageType), "#") { // It is TAP's, as most are, and the pattern would take long to say so.
		return typeURI{}, false
	}
	parts := typePattern.FindStringSubmatch(messageType)
	if parts == nil {
		return typeURI{}, false
	}
	major, _ := strconv.Atoi(parts[3])
	minor, _ := strconv.Atoi(parts[4])
	return typeURI{base: parts[1], protocol: parts[2], major: major, minor: minor, name: parts[5]}, true
}

func sameName(a, b string) bool {
	return strings.EqualFold(punctuation.Replace(a), punctuation.Replace(b))
}

func (t typeURI) sameProtocol(other typeURI) bool {
	return t.base == other.base && sameName(t.protocol, other.protocol)
}

// protocolOf returns a message type without its name.
func protocolOf(messageType string) string {
	return messageType[:strings.LastIndexByte(messageType, '/')]
}

// Understand returns the type under which a party that speaks the protocols of
// known handles a message, by DIDComm's rules: a later minor version is read as
// the party's own, and the names of protocols and messages are compared without
// case or punctuation. Any other type is returned as it is.
func Understand(messageType string, known ...string) string {
	if slices.Contains(known, messageType) {
		return messageType
	}
	theirs, ok := parseType(messageType)
	if !ok {
		return messageType
	}
	understood := messageType
	for _, own := range known {
		ours, ok := parseType(own)
		if !ok || !ours.sameProtocol(theirs) || ours.major != theirs.major || ours.minor > theirs.minor {
			continue
		}
		if sameName(ours.name, theirs.name) {
			return own
		}
		understood = protocolOf(own) + "/" + theirs.name
	}
	return understood
}

// OtherVersion returns the protocol, such as "https://didcomm.org/trust-ping/2.0",
// that known has in another version than messageType, or "".
func OtherVersion(messageType string, known ...string) string {
	theirs, ok := parseType(messageType)
	if !ok {
		return ""
	}
	for _, own := range known {
		ours, ok := parseType(own)
		if ok && ours.sameProtocol(theirs) && (ours.major != theirs.major || ours.minor != theirs.minor) {
			return protocolOf(own)
		}
	}
	return ""
}

// IsProblem reports whether a type is a problem report of any version, which
// must never be answered with another.
func IsProblem(messageType string) bool {
	return messageType == TypeProblem || OtherVersion(messageType, TypeProblem) != ""
}
