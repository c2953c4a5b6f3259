/* Every command, in the order that help lists them. COMMAND(dev_up) names dev_up_command. */

/* Running a network */
COMMAND(dev_up)
COMMAND(dev_status)
COMMAND(dev_grow)
COMMAND(dev_down)
COMMAND(plan)
COMMAND(keygen)
COMMAND(node)

/* Using it */
COMMAND(deploy)
COMMAND(call)
COMMAND(get)
COMMAND(scan)
COMMAND(tx)
COMMAND(verify)
COMMAND(status)
COMMAND(epoch)

/* Looking after it */
COMMAND(admin_reshuffle)
COMMAND(admin_member)
COMMAND(admin_node)
COMMAND(admin_measurement)
COMMAND(admin_shard)
COMMAND(admin_approve)
COMMAND(admin_recover)
COMMAND(audit)
COMMAND(attest_verify)

/* Loading it */
COMMAND(import)
COMMAND(bench)

/* Simulating it */
COMMAND(sim_run)
