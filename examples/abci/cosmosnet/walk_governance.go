package main

import (
	"context"
	"fmt"
	"maps"
	"os"
	"slices"
	"time"
)

const (
	// votingPeriod leaves a busy machine the time to get the votes in.
	votingPeriod = 12 * time.Second
	// The proposal leaves room for this many transfers in a block.
	transfersPerBlock = 5
	proposedMaxGas    = transfersPerBlock * transferGas
)

func (w *walk) passProposal(ctx context.Context) (string, error) {
	authority, err := w.full.query(ctx, "auth", "module-account", "gov")
	if err != nil {
		return "", err
	}
	current, err := w.full.query(ctx, "consensus", "params")
	if err != nil {
		return "", err
	}
	proposed, err := current.at("params").with("block.max_gas", fmt.Sprint(proposedMaxGas))
	if err != nil {
		return "", err
	}
	proposal := fmt.Appendf(nil, `{
		"title": "Smaller blocks", "summary": "Lower max_gas.", "deposit": %q,
		"messages": [{"@type": "/cosmos.consensus.v1.MsgUpdateParams", "authority": %q, "block": %s, "evidence": %s, "validator": %s}]
	}`, coins(10_000_000), authority.text("account.base_account.address"), proposed.at("block"), proposed.at("evidence"), proposed.at("validator"))
	file := w.full.file("proposal.json")
	if err := os.WriteFile(file, proposal, 0o600); err != nil {
		return "", err
	}
	submitted, err := w.full.transact(ctx, w.full.operator, "gov", "submit-proposal", file)
	if err != nil {
		return "", err
	}
	err = each(w.validators(), func(v *node) error {
		if err := v.reach(ctx, submitted.Height); err != nil {
			return err
		}
		_, err := v.transact(ctx, v.operator, "gov", "vote", "1", "yes")
		return err
	})
	if err != nil {
		return "", err
	}
	if err := each(w.nodes, func(n *node) error { return n.awaitMaxGas(ctx, proposedMaxGas) }); err != nil {
		return "", err
	}
	return fmt.Sprintf("the validators voted max_gas down to %d, and every node reports it", proposedMaxGas),
		w.full.expect(ctx, "proposal.status", "PROPOSAL_STATUS_PASSED", "gov", "proposal", "1")
}

func (n *node) awaitMaxGas(ctx context.Context, want int64) error {
	return eventually(ctx, func() error {
		result, err := n.rpc.ConsensusParams(ctx, nil)
		if err == nil && result.ConsensusParams.Block.MaxGas != want {
			err = fmt.Errorf("%s has max_gas %d, not %d", n.name, result.ConsensusParams.Block.MaxGas, want)
		}
		return err
	})
}

// fillBlocks sends more at once than a block has gas for.
func (w *walk) fillBlocks(ctx context.Context) (string, error) {
	transfers, err := w.freshTransfers(ctx, 4*transfersPerBlock, 1)
	if err != nil {
		return "", err
	}
	if err := w.full.broadcastAtOnce(ctx, transfers); err != nil {
		return "", err
	}
	counts, err := w.full.awaitAll(ctx, transfers)
	if err != nil {
		return "", err
	}
	fullest := slices.Max(slices.Collect(maps.Values(counts)))
	if fullest > transfersPerBlock {
		return "", fmt.Errorf("a block has %d transfers, and gas for %d", fullest, transfersPerBlock)
	}
	return fmt.Sprintf("%d transfers sent at once all succeeded, at most %d in a block", len(transfers), fullest), nil
}
