package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/internal/symbols"
	"github.com/peeragent/agentd/protocols/tap"
)

func txCommands() *cli.Command {
	type result = request[api.Transaction]
	return group("tx", "transfers and payments",
		command("send", "send a transfer or a payment request", append(sendingFlags(),
			toggle("wait", "wait for the decision, and exit 1 unless it is authorized"),
			text("timeout", "how long --wait waits, as a `DURATION` (10m)"),
			text("file", "send each row of a CSV `FILE`, whose columns are reference and any of the terms above"),
			toggle("dry-run", "with --file: check it, show its total against the limits, and send nothing"),
			text("decimal", "with --file: the `MARK` before an amount's fraction, point or comma, if the file leaves that open"),
			text("encoding", "with --file: the `NAME` of its encoding, such as shift_jis, if it is not Unicode"),
			number("max-undecided", "with --file: hold rows back while the peer has `N` undecided (100)"),
		), sendTransaction),
		command("check", "say whether a transaction would fit the caller's budget and the connection; sends nothing",
			sendingFlags(), checkTransaction),
		remote("list", "list transactions", filterFlags(searchFlags()...),
			table("No transactions. Send one with `agentd tx send`.", transactionColumns, transactionCells),
			searched),
		remote("show ID", "show a transaction, with the checks behind its decision", nil, showTransaction, onArgument((*client.Client).Transaction)),
		remote("approve ID", "authorize a transaction that waits, give the payee's address, or agree to a refund", flags(
			text("address", "the `ADDRESS` to give: the payee's, or a refund's"),
			text("asset", "the `ASSET` to pay a Payment in, of those that it supports"),
			text("value", "what it is worth, `N` of the limits' currency, where no rate says"), waiveFlag(),
		), showTransaction, func(c *call) result {
			return with2((*client.Client).ApproveTransaction, c.arg(0), api.TransactionApproval{
				Address: flag[tap.Address](c, "address"), Asset: c.asset("asset", c.String("asset")), Value: flag[tap.Amount](c, "value"),
				WaivePolicies: c.Bool("waive-policies"),
			})
		}),
		remote("reject ID", "reject a transaction from either side, or its open refund", reasonFlag(), showTransaction,
			withReason((*client.Client).RejectTransaction)),
		remote("cancel ID", "cancel a transaction, from either side", reasonFlag(), showTransaction, withReason((*client.Client).CancelTransaction)),
		remote("release ID", "give what was not spent back to the connection's limits", nil, showTransaction, onArgument((*client.Client).ReleaseTransaction)),
		remote("settle ID", "report that a transaction, or its open refund, was paid", flags(
			text("settlement-id", "the chain's transaction `ID`, as in eip155:1:tx/0x…, or a bank's reference"),
			text("address", "the `ADDRESS` that was paid"), text("amount", "the amount `N` paid, if less than was asked"),
			toggle("no-id", "give no id, because another agent will"), waiveFlag(),
		), showTransaction, settle),
		remote("revert ID", "ask for a settled transaction to be paid back", append(reasonFlag(), text("address", "the `ADDRESS` to pay back to")),
			showTransaction, func(c *call) result {
				c.need("address", "reason")
				return with2((*client.Client).RevertTransaction, c.arg(0), api.Reversal{Address: flag[tap.Address](c, "address"), Reason: c.String("reason")})
			}),
		remote("require-authorization ID", "ask the other side to send its customer to a web page first", flags(
			text("url", "the page's `URL`"), text("expires-in", "how long it can be used, as a `DURATION` (1h)"),
		), showTransaction, func(c *call) result {
			c.need("url")
			page := api.AuthorizationRequest{URL: strings.TrimSpace(c.String("url")), ExpiresIn: flag[api.Duration](c, "expires-in")}
			return with2((*client.Client).RequireAuthorization, c.arg(0), page)
		}),
		remote("clear-flags ID", "record that a transaction's flags have been dealt with", nil, showTransaction,
			onArgument((*client.Client).ClearTransactionFlags)),
		txAgentCommands(), txPartyCommand(),
		remote("identity ID", "show a transaction's identity data, and who asserted it; this is logged", nil, showIdentity,
			onArgument((*client.Client).TransactionIdentity)),
		presentCommand(),
		txExportCommand(),
		remote("evidence ID", "print the messages received, with the keys that verified them", nil, nil, onArgument((*client.Client).TransactionEvidence)),
	)
}

func sendingFlags() []cli.Flag {
	return flags(
		text("connection", "the connection's `ID`"), text("peer", "with no connection, the peer's `DID`; its operator then decides"),
		text("asset", "the `ASSET`: a symbol such as USDC@ethereum, or a CAIP-19 id"), text("amount", "the amount `N`"),
		text("purpose", "the purpose `CODE`"), text("category-purpose", "the category purpose `CODE`"),
		text("beneficiary", "the beneficiary's `DID`, or your name for a peer"), text("beneficiary-name", "the beneficiary's `NAME`"),
		text("originator", "the originator's `DID` or your name for a peer, if not the connection's principal"),
		text("address", "the settlement `ADDRESS`"), text("memo", "`TEXT` for the beneficiary"),
		toggle("payment", "ask to be paid (a Payment), where the default is a Transfer"),
		text("currency", "the currency `CODE` of a Payment, or of --value"), text("value", "what it is worth, `N` of --currency"),
		supportedAssetsFlag(), invoiceFlag(),
		text("originator-name", "the originator's `NAME`"),
		text("originator-lei", "the originator's `LEI`"), text("beneficiary-lei", "the beneficiary's `LEI`"),
		nameHashFlag("originator-name-hash"), nameHashFlag("beneficiary-name-hash"),
		toggle("attach-identity", "attach the identity data of your customer: the originator, or a Payment's merchant"),
		text("expires-in", "how long it stands, as a `DURATION`"),
		text("idempotency-key", "a `KEY` under which a repeat of this command sends nothing new"),
	)
}

func (c *call) transactionTerms(payment bool) api.TransactionTerms {
	terms := api.TransactionTerms{
		Asset: c.typedAsset("asset", c.String("asset")), Amount: flag[tap.Amount](c, "amount"),
		Originator: strings.TrimSpace(c.String("originator")), Beneficiary: strings.TrimSpace(c.String("beneficiary")), BeneficiaryName: c.String("beneficiary-name"),
		Purpose: code[tap.Purpose](c, "purpose"), CategoryPurpose: code[tap.Purpose](c, "category-purpose"),
		Memo: c.String("memo"), Address: flag[tap.Address](c, "address"), ExpiresIn: flag[api.Duration](c, "expires-in"),
	}
	terms.SupportedAssets, terms.Prices = c.supportedAssets()
	c.describeParties(&terms)
	terms.AttachIdentity = c.Bool("attach-identity")
	currency := code[tap.Currency](c, "currency")
	if billed := c.readInvoice(&terms); billed != nil {
		terms.Amount = cmp.Or(terms.Amount, parse[tap.Amount](c, "the invoice's total", string(billed.Total)))
		if terms.Asset == "" {
			currency = cmp.Or(currency, billed.Currency)
		}
	}
	if terms.Amount == "" {
		c.need("amount")
	}
	switch {
	case c.IsSet("value"):
		c.need("currency", "asset")
		terms.Value = tap.Money{Amount: flag[tap.Amount](c, "value"), Currency: currency}
	case payment && currency != "":
		terms.Currency = currency
	case currency != "":
		c.fail(misuse(c.Context, "--currency goes with a payment, or with --value"))
	default:
		c.need("asset")
	}
	if payment {
		terms.Type = tap.KindPayment
	}
	return terms
}

func supportedAssetsFlag() cli.Flag {
	return texts("supported-assets", "the `ASSETS` that can settle a Payment in a currency, each one for one or as ASSET=PRICE")
}

// supportedAssets reads that flag. With any price in it, all are prices, which keeps their order.
func (c *call) supportedAssets() (bare []tap.Asset, priced []tap.Price) {
	words := c.assetWords("supported-assets")
	for _, word := range words {
		unit, amount, hasPrice := strings.Cut(word, "=")
		asset := c.asset("supported-assets", unit)
		price := tap.Price{Unit: strings.TrimPrefix(string(asset), "iso4217:")}
		if hasPrice {
			price.Amount = parse[tap.Amount](c, "--supported-assets", amount)
		}
		bare, priced = append(bare, asset), append(priced, price)
	}
	if strings.Contains(strings.Join(words, ""), "=") {
		return nil, priced
	}
	return bare, nil
}

// asset reads an asset, which may be a currency's bare code, from a flag's text.
func (c *call) asset(name, text string) tap.Asset {
	if symbols.IsCurrency(text) {
		return tap.Price{Unit: strings.ToUpper(text)}.Asset()
	}
	return c.typedAsset(name, text)
}

// settle needs a settlement id unless the money went to a bank, which only the node may know.
func settle(c *call) request[api.Transaction] {
	settlement := api.Settlement{
		SettlementID: flag[tap.SettlementID](c, "settlement-id"), Address: flag[tap.Address](c, "address"), Amount: flag[tap.Amount](c, "amount"),
		WaivePolicies: c.Bool("waive-policies"),
	}
	return func(node *client.Client, ctx context.Context) (api.Transaction, error) {
		toBank := settlement.Address.IsBank()
		if settlement.Address == "" && (settlement.SettlementID == "" || settlement.SettlementID.Check(false) != nil) {
			t, _ := node.Transaction(ctx, c.arg(0)) // If this fails, an id on a chain is needed.
			toBank = t.SettlementAddress.IsBank() || t.Asset.IsFiat()
			if t.Refund != nil && t.Refund.State.Open() {
				toBank = t.Refund.Address.IsBank()
			}
		}
		if !toBank && !c.Bool("no-id") {
			c.need("settlement-id")
		}
		if err := settlement.SettlementID.Check(toBank); err != nil {
			c.fail(misuse(c.Context, "--settlement-id: %v", err))
		}
		if c.problem != nil {
			return api.Transaction{}, c.problem
		}
		return node.SettleTransaction(ctx, c.arg(0), settlement)
	}
}

func (c *call) transactionRequest() api.TransactionRequest {
	request := api.TransactionRequest{
		Connection: strings.TrimSpace(c.String("connection")), Peer: strings.TrimSpace(c.String("peer")), IdempotencyKey: c.String("idempotency-key"),
	}
	if request.Peer == "" {
		c.need("connection")
	}
	request.TransactionTerms = c.transactionTerms(c.Bool("payment") || c.IsSet("invoice"))
	return request
}

func sendTransaction(c *call) error {
	if c.IsSet("file") {
		return sendBatch(c)
	}
	c.refuseBatchFlags()
	request := c.transactionRequest()
	timeout := cmp.Or(flag[api.Duration](c, "timeout").Duration, 10*time.Minute)
	var patience time.Duration
	if c.Bool("wait") {
		patience = time.Second
	}
	t, err := ask(c, with2((*client.Client).SendTransaction, request, patience))
	if err != nil {
		return err
	}
	if c.Bool("wait") {
		t = c.awaitDecision(t, timeout)
	}
	if err := output(c, t, showTransaction); err != nil || !c.Bool("wait") {
		return err
	}
	switch t.State {
	case tap.Authorized, tap.Settled:
		c.warnOfUnmet(t)
		return nil
	case tap.Pending:
		return fmt.Errorf("the transaction is still pending, and may yet be authorized; follow it with `agentd tx show %s`", t.ID)
	default:
		return errors.New(strings.TrimSuffix(fmt.Sprintf("the transaction is %s: %s", t.State, t.Reason), ": "))
	}
}

// awaitDecision waits for a decision, and says what holds it up. It outlasts a
// restart of the node, which loses nothing.
func (c *call) awaitDecision(t api.Transaction, timeout time.Duration) api.Transaction {
	ctx, cancel := context.WithTimeout(c.Context.Context, timeout)
	defer cancel()
	for told := ""; t.State.Undecided() && ctx.Err() == nil; {
		if why := cmp.Or(t.Delivery, "the peer has it and has not decided"); why != told {
			c.note("waiting: %s", why)
			told = why
		}
		round, endRound := context.WithTimeout(ctx, 2*time.Second)
		latest, err := ask(c, func(node *client.Client, _ context.Context) (api.Transaction, error) {
			if decided, err := node.AwaitTransaction(round, t.ID); err == nil {
				return decided, nil
			}
			return node.Transaction(ctx, t.ID)
		})
		if err == nil {
			t = latest
		} else {
			<-round.Done()
		}
		endRound()
	}
	return t
}
