// Ordererclient is a lesson: a client of examples/orderer whose requests each take effect
// exactly once, although replies get lost and validators and readers restart. It uses only
// the standard library, and is meant to be copied.
//
//	ordererclient submit -servers http://127.0.0.1:7100,http://127.0.0.1:7101 -sender alice 5 7 30
//	ordererclient read -servers http://127.0.0.1:7102,http://127.0.0.1:7103 -state ledger.json
//
// The application adds up amounts, so a request that counted twice would show in the total.
// Three rules keep the total right:
//
//  1. A sender numbers its requests, and sends each again, unchanged, until a validator
//     acknowledges it (submit.go). So a request is in the order at least once.
//  2. A reader ignores a request whose number it has seen (ledger.go). Every reader sees
//     the same order, so all ignore the same copies.
//  3. A reader stores its place in the order in the same write as its state (read.go). So
//     after a crash it neither misses a request nor applies one again.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"strconv"
	"syscall"
)

const usage = `usage: ordererclient submit -servers URL,... -sender NAME AMOUNT...
       ordererclient read -servers URL,... -state FILE

If the servers ask for a token, set the environment variable ORDERER_TOKEN`

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:])
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "ordererclient:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string) error {
	if len(args) == 0 || args[0] != "submit" && args[0] != "read" {
		return errors.New(usage)
	}
	flags := flag.NewFlagSet("ordererclient "+args[0], flag.ExitOnError)
	servers := flags.String("servers", "", "the `URLs` of validators or of a proxy, with commas between them")
	sender := flags.String("sender", "", "for submit, a `name` that no other list of amounts has used")
	stateFile := flags.String("state", "", "for read, the `file` that keeps the ledger")
	timeout := flags.Duration("timeout", 0, "stop after this long (default: never)")
	if err := flags.Parse(args[1:]); err != nil {
		return err
	}
	c, err := newClient(*servers, os.Getenv("ORDERER_TOKEN"), os.Stderr)
	if err != nil {
		return err
	}
	if *timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, *timeout)
		defer cancel()
	}
	switch {
	case args[0] == "submit" && *sender != "" && flags.NArg() > 0:
		return submitAll(ctx, c, *sender, flags.Args())
	case args[0] == "read" && *stateFile != "" && flags.NArg() == 0:
		return c.read(ctx, *stateFile, os.Stdout)
	}
	return errors.New(usage)
}

// submitAll numbers the amounts by their place in the list. A sender that has crashed can
// therefore run the same command again, and needs no record of how far it came.
func submitAll(ctx context.Context, c *client, sender string, amounts []string) error {
	var requests []request
	for i, text := range amounts {
		amount, err := strconv.ParseInt(text, 10, 32)
		if err != nil {
			return fmt.Errorf("the amount %q is not a whole number of 32 bits", text)
		}
		requests = append(requests, request{Sender: sender, Number: uint64(i + 1), Amount: int32(amount)})
	}
	for _, r := range requests {
		index, err := c.submit(ctx, r.encode())
		if err != nil {
			return fmt.Errorf("request %d: %w", r.Number, err)
		}
		fmt.Printf("Request %d is in commit %d.\n", r.Number, index)
	}
	return nil
}
