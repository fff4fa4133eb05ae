"""Giving a store to another run, as --overwrite does."""

from sweep.store import additions
from sweep.store.encoding import METADATA, from_json, group_metadata, to_json
from sweep.store.folder import LEASES, RECORDS, Folder
from sweep.store.header import FINISHED_KEY, HEADER_KEY, Attributes, lease, require_header, sealed


def replace(folder: Folder, header: Attributes, *, same_job: bool) -> Folder:
    """Stop a store's writers, empty it, and give it this header. The folder is returned under a lease.

    What users have added stays where it is if the job is the same, and is otherwise set aside.
    """
    old = require_header(folder)
    folder.revoke_leases()
    leased = lease(folder, old)
    try:
        _empty(leased, old, same_job)
        leased.write(HEADER_KEY, to_json(sealed(header)))
    finally:
        leased.release()
    folder.revoke_leases()  # of any run of the old job that began meanwhile
    return lease(folder, header)


def _empty(folder: Folder, old: Attributes, same_job: bool) -> None:
    folder.write(HEADER_KEY, to_json(sealed(old)))  # so that it is still a store after a kill part way
    group = from_json(folder.read(METADATA))
    attrs = additions.added_attributes(group, old)
    variables = additions.added_variables(additions.added_nodes(folder, group, old))
    coordinates = " ".join(sorted(additions.named_coordinates(group) & set(variables)))
    if not same_job and (attrs or variables):
        additions.set_aside(folder, old, variables, attrs)
    kept = attrs | {"coordinates": coordinates} if same_job else {}
    folder.remove(FINISHED_KEY)
    folder.write(METADATA, to_json(group_metadata(kept, {})))
    folder.sync()  # from here on the store does not claim to be complete
    records = {f"{RECORDS}/{name}" for name in folder.names(RECORDS)} - {HEADER_KEY, LEASES}
    folder.each(folder.remove, records)
    folder.each(lambda name: additions.remove_array(folder, name), additions.own_names(old))
