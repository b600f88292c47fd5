const { proxyActivities } = require('@temporalio/workflow');

exports.greet = (name) => proxyActivities({ startToCloseTimeout: '1m' }).greet(name);
