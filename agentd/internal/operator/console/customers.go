package console

import (
	"context"
	"net/http"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/customers"
	"github.com/peeragent/agentd/protocols/tap"
)

func (c *Console) customers() customers.Service {
	return customers.Service{DB: c.Events.DB, Spending: c.Transactions}
}

func (c *Console) listCustomers(r *http.Request) (api.Page[api.Customer], error) {
	found, err := c.customers().List(r.Context(), paging(r, "cursor"))
	slices.SortStableFunc(found.Items, func(a, b api.Customer) int { return byName(a.Name, b.Name) })
	return found, err
}

func (c *Console) customer(r *http.Request) (api.Customer, error) {
	return c.customers().Get(r.Context(), r.PathValue("id"))
}

func (c *Console) customerActions() []action {
	const page = "customers/{id}"
	return []action{
		on("customers", access.Admin, "customers", "The customer is saved.", pathID, c.addCustomer),
		on(page+"/edit", access.Admin, page, "The customer is saved.", c.customer, c.editCustomer),
		on(page+"/limit", access.Admin, page, "The limits are changed.", c.customer, c.limitCustomer),
		on(page+"/identity", access.Identity, page, "", c.customer, c.customerIdentity),
		on(page+"/link", access.Decide, page, "", c.customer, c.customerLink),
		on(page+"/erase", access.Admin, page, "The customer is erased.", c.customer, c.eraseCustomer),
	}
}

func (c *Console) addCustomer(string) *form {
	var id, name string
	return &form{
		Fold: "Add a customer", Button: "Add the customer", Tone: primary,
		Inputs: []*input{
			text("id", "Id", &id).upTo(2048).required().hint("A DID, or an address like mailto:ana@example.com.").blamedFor(" id"),
			text("name", "Name", &name).required(),
		},
		existing: func(tx *state.Tx) string {
			if known, ok := customers.Find(tx, id); ok {
				return at("customers", known.ID).next
			}
			return ""
		},
		do: func(ctx context.Context) (outcome, error) {
			added, err := c.customers().Set(ctx, id, api.CustomerChange{Name: &name})
			return at("customers", added.ID), err
		},
	}
}

func (c *Console) editCustomer(customer api.Customer) *form {
	var added, removed tap.Address
	var identity string
	name, deposits := customer.Name, customer.AcceptDeposits
	held := []option{{"", "None"}}
	for _, address := range customer.Addresses {
		held = append(held, option{string(address), brief(string(address))})
	}
	f := &form{Fold: "Edit", Button: "Save the customer", Tone: primary}
	f.add(true, text("name", "Name", &name))
	f.add(true, addressInput("Add a deposit address", &added))
	f.add(len(held) > 1, choice("remove_address", "Remove an address", &removed, held...))
	f.add(true, text("ivms101", "New identity data", &identity).as("area").upTo(16<<10).
		hint("An IVMS101 person, as JSON.").blamedFor("IVMS", "ivms", "identity", "Person", "JSON"))
	f.add(true, check("accept_deposits", "Accept deposits without asking a person", &deposits))
	name = "" // An emptied name is removed.
	f.do = func(ctx context.Context) (outcome, error) {
		change := api.CustomerChange{Name: &name, AcceptDeposits: &deposits}
		if identity != "" {
			change.Identity = []byte(identity)
		}
		if added != "" {
			change.Addresses = []tap.Address{added}
		}
		if removed != "" {
			change.RemoveAddresses = []tap.Address{removed}
		}
		return back(c.customers().Set(ctx, customer.ID, change))
	}
	return f.onCustomer(customer)
}

func (c *Console) limitCustomer(customer api.Customer) *form {
	change := api.CustomerChange{Limits: customer.Limits}
	f := &form{
		Fold: "Change the limits", Button: "Save the limits", Tone: primary,
		Note:   "These hold across all the customer's connections. An empty one is no limit.",
		Inputs: append(limitInputs(&change.Limits), currencyInput(&change.Limits.Currency)),
		do: func(ctx context.Context) (outcome, error) {
			change.RemoveLimits = unset(change.Limits)
			if !change.Limits.Any() {
				change.Limits.Currency = ""
			}
			return back(c.customers().Set(ctx, customer.ID, change))
		},
	}
	return f.onCustomer(customer)
}

func (c *Console) customerIdentity(customer api.Customer) *form {
	return &form{
		Fold: "Identity data", Button: "Read identity data", Note: "The audit log records that you read it.", absent: !customer.HasIdentity,
		do: func(ctx context.Context) (outcome, error) {
			identity, err := c.customers().Identity(ctx, customer.ID)
			return outcome{template: "customer-identity", title: "Identity data", secret: identity}, err
		},
	}
}

type customerLink struct {
	Customer api.Customer
	Link     api.SignIn
}

func (c *Console) customerLink(customer api.Customer) *form {
	return &form{
		Button: "Issue a customer link", Note: "The link opens the page on which the customer sees and controls their connections.",
		do: func(ctx context.Context) (outcome, error) {
			link, err := c.Accounts.Link(ctx, customer.ID)
			return outcome{template: "customer-link", title: "Customer link", secret: customerLink{customer, link}}, err
		},
	}
}

func (c *Console) eraseCustomer(customer api.Customer) *form {
	return &form{
		Fold: "Erase", Button: "Erase the customer", Tone: danger,
		Note: "This removes the record, with its identity data and its limits. It cannot be undone.",
		do: func(ctx context.Context) (outcome, error) {
			_, err := c.customers().Erase(ctx, customer.ID)
			return outcome{next: "customers"}, err
		},
	}
}
