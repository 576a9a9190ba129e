package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/internal/spelling"
)

// memberFlags are the flags that may set a member of a request, where they are not named like it.
var memberFlags = map[string][]string{
	"per-day": {"daily"}, "per-week": {"weekly"}, "per-month": {"monthly"}, "per-year": {"yearly"},
	"categorypurposes": {"category-purposes"}, "allowedbeneficiaries": {"beneficiaries"}, "allowedassets": {"assets"},
	"allowedsettlementaddresses": {"addresses"}, "settlement-address": {"address"}, "addresses": {"address"},
	"remove-addresses": {"remove-address"}, "prices": {"supported-assets"}, "originator": {"for"},
	"label": {"name"}, "document": {"did-doc"}, "class": {"for"}, "classes": {"for"}, "checkpoints": {"checkpoint"},
}

// memberArguments are the arguments that may set a member, likewise.
var memberArguments = map[string][]string{
	"peer": {"DID"}, "subject": {"DID"}, "id": {"DID", "NAME", "PEER"}, "capabilities": {"CAPABILITY"}, "content": {"TEXT"},
}

// flagFor returns the command's flag that sets a member, or "".
func flagFor(command *cli.Command, member string) string {
	name := strings.ToLower(strings.ReplaceAll(member, "_", "-"))
	for _, candidate := range append([]string{name}, memberFlags[name]...) {
		if slices.Contains(flagNames(command), candidate) {
			return candidate
		}
	}
	return ""
}

// argumentNames returns the names of a command's arguments, such as "ID".
func argumentNames(command *cli.Command) []string {
	return strings.FieldsFunc(command.ArgsUsage, func(r rune) bool { return strings.ContainsRune(" [].", r) })
}

var (
	memberName = regexp.MustCompile(`[A-Za-z_]\w*`)
	snakeCase  = regexp.MustCompile(`"[^"]*"|\S*[a-z]_[a-z]\S*`)
)

// explain words the node's refusal in the terms of the command line: by flags and
// arguments, where the node speaks of the members of a request.
func (c *call) explain(err error) error {
	refusal, ok := errors.AsType[*api.Error](err)
	if !ok || refusal.Error() != err.Error() {
		return err
	}
	worded := *refusal
	worded.Detail = cmp.Or(c.aboutMember(refusal.Member, refusal.Advice), c.withFlags(refusal.Detail))
	return &worded
}

// blameKey adds to a refusal for want of a scope that the command ran with an API key.
func (c *call) blameKey(err error) error {
	refusal, ok := errors.AsType[*api.Error](err)
	if !ok || !strings.Contains(refusal.Detail, "needs the scope") || os.Getenv("AGENTD_API_KEY") == "" {
		return err
	}
	if os.Getenv("AGENTD_ADMIN_URL") != "" && !c.IsSet("home") { // The operator's token is read only from a home.
		return fmt.Errorf("%w; AGENTD_API_KEY is set: unset it, and give --home, to act as the operator", err)
	}
	return fmt.Errorf("%w; AGENTD_API_KEY is set: unset it to act as the operator", err)
}

// aboutMember puts before advice the name that the user knows a member by. It is "" if there is none.
func (c *call) aboutMember(member, advice string) string {
	if member == "new" && c.path() == "passphrase change" {
		return "the new passphrase in " + c.arg(0) + " " + advice
	}
	for _, name := range slices.Backward(memberName.FindAllString(member, -1)) {
		if flag := flagFor(c.Command, name); flag != "" {
			return c.aboutFlag(flag, member, advice)
		}
		for _, argument := range append([]string{strings.ToUpper(name)}, memberArguments[name]...) {
			if slices.Contains(argumentNames(c.Command), argument) {
				return argument + " " + advice
			}
		}
	}
	return ""
}

var mailAddress = regexp.MustCompile(`^[^:@\s]+@[^:@\s]+$`)

func (c *call) aboutFlag(flag, member, advice string) string {
	switch typed := strings.TrimSpace(c.String(flag)); {
	case !c.IsSet(flag) && c.IsSet("file"):
		return fmt.Sprintf("%s: %s %s", c.String("file"), member, advice)
	case !c.IsSet(flag) && strings.HasPrefix(advice, "must"):
		return fmt.Sprintf("--%s is needed too, and %s", flag, advice)
	case mailAddress.MatchString(typed) && strings.Contains(advice, "IRI"):
		return fmt.Sprintf("--%s must be a DID or another IRI; for that e-mail address, type --%[1]s mailto:%s", flag, typed)
	default:
		if list, ok := strings.CutPrefix(advice, "must be one of "); ok {
			advice += spelling.Hint(typed, strings.Split(list, ", "))
		}
		return "--" + flag + " " + advice
	}
}

// withFlags replaces each member that a sentence names, such as per_day, with its flag. Quoted text stays.
func (c *call) withFlags(sentence string) string {
	return snakeCase.ReplaceAllStringFunc(sentence, func(word string) string {
		member := strings.TrimRight(word, ",;:.")
		if flag := flagFor(c.Command, member); flag != "" {
			return "--" + flag + word[len(member):]
		}
		return word
	})
}
