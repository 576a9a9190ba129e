package agentd

import (
	"errors"
	"fmt"

	"github.com/peeragent/agentd/agentd/internal/base/access"
)

// ConsoleConfig is how staff reach the console.
type ConsoleConfig struct {
	OIDC StaffOIDCConfig `toml:"oidc"`
}

// StaffOIDCConfig lets staff sign in to the console with the operator's OpenID Connect provider.
type StaffOIDCConfig struct {
	Issuer       string `toml:"issuer"`
	ClientID     string `toml:"client_id"`
	ClientSecret string `toml:"client_secret"`
	// Scopes are asked of the provider besides "openid".
	Scopes []string `toml:"scopes"`
	// NameClaim names the person in the audit log.
	NameClaim string `toml:"name_claim"`
	// RolesClaim lists the person's roles, and Roles gives the node's scopes for each.
	RolesClaim string              `toml:"roles_claim"`
	Roles      map[string][]string `toml:"roles"`
}

func (c StaffOIDCConfig) validate() error {
	switch {
	case c.Issuer == "" && c.ClientID == "" && len(c.Roles) == 0:
		return nil
	case c.ClientID == "" || !access.SecureURL(c.Issuer):
		return errors.New("console.oidc needs an https issuer and a client_id")
	case c.RolesClaim == "" || len(c.Roles) == 0:
		return errors.New(`console.oidc needs a roles_claim and [console.oidc.roles], with lines such as payments = ["decide"]`)
	}
	for role, scopes := range c.Roles {
		for _, scope := range scopes {
			if !access.Scope(scope).Valid() {
				return fmt.Errorf("console.oidc.roles.%s: %q is not a scope; see `agentd apikey create --help`", role, scope)
			}
		}
	}
	return nil
}

func (c StaffOIDCConfig) provider() OIDCConfig {
	return OIDCConfig{Issuer: c.Issuer, ClientID: c.ClientID, ClientSecret: c.ClientSecret, Scopes: c.Scopes}
}
