from tracking.measurements.records import read_records


def read_record(path, bpm=None, **options):
    (record,) = read_records(path, bpms=[bpm], **options)
    return record
