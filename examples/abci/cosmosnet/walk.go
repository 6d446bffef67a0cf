package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	coretypes "github.com/cometbft/cometbft/rpc/core/types"
)

const (
	// A validator is jailed once it has missed more than half of the blocks in this window.
	signingWindow    = 40
	blockInterval    = "250ms"
	snapshotInterval = 20
	stepTimeout      = 2 * time.Minute
)

// A walk is the walk-through, with what its steps leave for later ones.
type walk struct {
	*network
	// full is the full node, through which most clients go. joiner comes later, by state sync.
	full, joiner *node
	// payee has received one payment of paidAmount, and spends nothing.
	payee   account
	payment *coretypes.ResultTx
	// usedAccounts counts the accounts for load that have sent something.
	usedAccounts int
	// absentees are the consensus addresses of the validators that deserve to be jailed.
	absentees []string
	// backup is a copy of the full node's data directory.
	backup string
}

// observer returns a validator that is never stopped, and so has the whole chain.
func (w *walk) observer() *node { return w.nodes[0] }

// A step does one thing, checks the result, and says what it saw.
type step struct {
	name string
	do   func(context.Context) (string, error)
}

func walkThrough(ctx context.Context, net *network, stdout io.Writer) error {
	w := &walk{network: net}
	began := time.Now()
	for _, s := range []step{
		{"start", w.startChain},
		{"send", w.send},
		{"query", w.findPayment},
		{"delegate", w.delegate},
		{"gRPC, REST", w.useServices},
		{"CosmJS", w.useWallet},
		{"subscribe", w.subscribe},
		{"burst", w.sendBurst},
		{"state sync", w.joinByStateSync},
		{"validator", w.createValidator},
		{"rotate", w.rotateKey},
		{"bad key", w.createKeylessValidator},
		{"kill -9", w.killAndRestart},
		{"proposal", w.passProposal},
		{"max_gas", w.fillBlocks},
		{"jail", w.jailAndUnjail},
		{"app dies", w.killApplication},
		{"restore", w.restoreBackups},
		{"rollback", w.rollBack},
		{"liveness", w.auditJailings},
		{"app hashes", w.compareAppHashes},
		{"export", w.exportAndRestart},
	} {
		stepCtx, cancel := context.WithTimeout(ctx, stepTimeout)
		seen, err := s.do(stepCtx)
		cancel()
		if err != nil {
			return fmt.Errorf("step %q: %w", s.name, err)
		}
		fmt.Fprintf(stdout, "%5.1fs  %-11s %s\n", time.Since(began).Seconds(), s.name, seen)
	}
	return nil
}

func (w *walk) startChain(ctx context.Context) (_ string, err error) {
	w.chainID = "orca-1"
	pace := "consensus.create_empty_blocks_interval=" + blockInterval
	if w.engine == comet {
		pace = "consensus.timeout_commit=" + blockInterval
	}
	// CometBFT waits this long for each proposal of a stopped validator.
	w.nodeSettings = slices.Concat(settings{pace, "consensus.timeout_propose=1s"}, w.nodeSettings)
	w.appSettings = slices.Concat(settings{fmt.Sprint("state-sync.snapshot-interval=", snapshotInterval), "state-sync.snapshot-keep-recent=10"}, w.appSettings)

	if err := w.addValidators(ctx); err != nil {
		return "", err
	}
	w.full, err = w.addNode(ctx, "full")
	if err != nil {
		return "", err
	}
	genesis, err := w.makeGenesis(ctx, 300)
	if err != nil {
		return "", err
	}
	for path, value := range map[string]string{
		"slashing.params.signed_blocks_window":   strconv.Itoa(signingWindow),
		"slashing.params.downtime_jail_duration": "0.001s",
		"gov.params.voting_period":               votingPeriod.String(),
		"gov.params.expedited_voting_period":     "1s",
	} {
		genesis, err = genesis.with("app_state."+path, value)
		if err != nil {
			return "", err
		}
	}
	return fmt.Sprintf("%d validators and a full node make blocks under %s", validatorCount, w.engine), w.start(ctx, genesis)
}
